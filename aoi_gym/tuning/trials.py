"""One setting's trial, on a random stream that scoring never uses.

A simulation does not depend on w or z, so scenarios that differ only in those share their trials.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, level_of
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.convergence import is_short_of_rota, starves
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.simulation import simulate, usual_timescale, warmup_slots
from aoi_gym.seeds import Stream

#: Slots in a trial of effort 1, with two clusters.
_UNIT_SLOTS = 25_000
_SCORED_SLOTS = 100_000
_LEAST_RUNS = 3
# With this many senders in a slot next to nothing is delivered, and a trial would be slow.
_HOPELESS_CROWD, _GLANCE_SLOTS = 12, 200
_MOST_TRIALS_KEPT = 4000

_trials: dict[tuple[object, ...], Measurement] = {}


class Verdict(NamedTuple):
    """Sorts from best to worst."""

    #: Whether the true F is infinite or in doubt, and whether the trial failed to settle.
    is_infinite: bool
    is_unsteady: bool
    objective: float
    #: The standard error of the objective, as a share of it.
    noise: float

    @property
    def flaws(self) -> tuple[bool, bool]:
        return self.is_infinite, self.is_unsteady


def judge(plan: Plan, scenario: Scenario, effort: int) -> Verdict:
    if plan.exact is not None:
        return Verdict(plan.exact == math.inf, False, plan.exact, 0)
    if plan.doubt:
        return Verdict(True, False, math.inf, 0)
    fingerprint = plan.policy.fingerprint()
    played = scenario if plan.policy.depends_on_cost else scenario.channel()
    trial = _trials.get((fingerprint, played, effort, plan.ends_in_rota)) or _trial(
        plan, scenario, effort
    )
    if fingerprint:
        if len(_trials) >= _MOST_TRIALS_KEPT:
            _trials.clear()
        _trials[fingerprint, played, effort, plan.ends_in_rota] = trial
    costs = trial.costs(scenario)
    if trial.slots == _GLANCE_SLOTS:
        return Verdict(True, True, trial.attempts, 0)
    noise = float(costs.std(ddof=1) / costs.mean()) / math.sqrt(len(costs))
    is_unsteady = starves(trial, scenario) or is_short_of_rota(trial, scenario, plan)
    return Verdict(False, is_unsteady, float(costs.mean()), noise)


def _trial(plan: Plan, scenario: Scenario, effort: int) -> Measurement:
    """Many short runs, because near-periodic rules keep their starting phases for very long.

    Rules with feedback start jammed, so a setting that could stay jammed scores badly.
    """
    policy, clusters, usual = plan.policy, scenario.n_clusters, usual_timescale(scenario)
    # More clusters give more gaps in each slot, and cost more.
    total = effort * _UNIT_SLOTS * min(math.sqrt(2 / clusters), 8 / clusters)
    jammed, warmup = level_of(policy).joins_late, warmup_slots(policy, scenario, _SCORED_SLOTS)
    if not jammed and isinstance(policy, CompiledPolicy):
        warmup = min(int(8 * max(usual, policy.timescale(scenario))), warmup)
    if plan.ends_in_rota:  # so that the winner settles in every scored run, not just in these few
        warmup, total = warmup // 4, total / 2
    runs = max(int(total // (2 * warmup)), _LEAST_RUNS)
    slots = max(int(total // runs), warmup // 2)
    if scenario.cluster_size > _HOPELESS_CROWD:
        glance = simulate(
            policy, scenario, 2, _GLANCE_SLOTS, 0, Stream.TUNING, int(4 * usual), jammed
        )
        if glance.attempts > _HOPELESS_CROWD * 2 * _GLANCE_SLOTS * clusters:
            return glance
    found = simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup, jammed)
    if plan.ends_in_rota:  # a jam lines the users up, which can be the quicker way to a rota
        found = found.joined(simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup))
    unused = np.empty(0)
    return replace(
        found,
        active=replace(found.active, histogram=unused),
        passive=replace(found.passive, histogram=unused),
    )
