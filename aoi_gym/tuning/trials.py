"""One setting's trial, on a random stream that scoring never uses.

A simulation does not depend on w or z, so scenarios that differ only in those share their trials.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoi_gym.engine.outcome import SIZE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy, level_of
from aoi_gym.scoring.convergence import is_short_of_tdma, starves
from aoi_gym.scoring.measurement import Measurement, simulated_as
from aoi_gym.scoring.simulation import scored_warmup, simulate, warmup_slots
from aoi_gym.support.arrays import Array
from aoi_gym.support.seeds import Stream

#: Slots in a trial of effort 1, with two clusters.
_UNIT_SLOTS = 25_000
_SCORED_SLOTS = 100_000
_LEAST_RUNS, _LEAST_PATIENT_RUNS = 3, 16
_LEAST_WARMUP = 1000
# With this many senders in a slot next to nothing is delivered, and a trial would be slow.
_HOPELESS_SENDERS, _GLANCE_SLOTS = 12, 200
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
    #: The F of its best run: what a setting that is slow to settle may come to.
    best_run: float = math.inf

    @property
    def flaws(self) -> tuple[bool, bool]:
        return self.is_infinite, self.is_unsteady


def judge(plan: Plan, scenario: Scenario, effort: int, patient: bool = False) -> Verdict:
    """A `patient` trial gives the users longer to find their slots."""
    if plan.exact is not None:
        return Verdict(plan.exact == math.inf, False, plan.exact, 0, plan.exact)
    if plan.doubt:
        return Verdict(True, False, math.inf, 0)
    fingerprint = plan.policy.fingerprint()
    played = scenario if plan.policy.depends_on_cost else simulated_as(scenario)
    key = (fingerprint, played, effort, plan.ends_in_tdma, patient and (scored_warmup.get(),))
    trial = _trials.get(key) or _trial(plan, scenario, effort, patient)
    if fingerprint:
        if len(_trials) >= _MOST_TRIALS_KEPT:
            _trials.clear()
        _trials[key] = trial
    costs = trial.costs(scenario)
    if trial.slots == _GLANCE_SLOTS:
        return Verdict(True, True, trial.attempts, 0)
    # Every setting meets the same sizes, so their luck is no noise in a comparison.
    own = costs / trial.mean_costs[:, SIZE] ** scenario.z if scenario.smallest else costs
    spread = float(own.std(ddof=1) / own.mean()) if own.any() else 0.0
    noise = spread / math.sqrt(len(costs))
    is_unsteady = starves(trial, scenario) or is_short_of_tdma(trial, scenario, plan)
    return Verdict(False, is_unsteady, float(costs.mean()), noise, float(costs.min()))


def _own_timescale(policy: Policy, scenario: Scenario) -> float:
    return policy.timescale(scenario) if isinstance(policy, CompiledPolicy) else 0


def _trial(plan: Plan, scenario: Scenario, effort: int, patient: bool) -> Measurement:
    """Many short runs, because near-periodic rules keep their starting phases for very long.

    Rules with feedback start jammed, so a setting that could stay jammed scores badly.
    """
    policy, clusters, usual = plan.policy, scenario.n_clusters, usual_timescale(scenario)
    # More clusters give more gaps in each slot, and cost more.
    total = effort * _UNIT_SLOTS * min(math.sqrt(2 / clusters), 8 / clusters)
    jammed, warmup = level_of(policy).joins_late, warmup_slots(policy, scenario, _SCORED_SLOTS)
    if not jammed and isinstance(policy, CompiledPolicy):
        warmup = min(int(8 * max(usual, _own_timescale(policy, scenario))), warmup)
    if patient and (fixed := scored_warmup.get()) is not None:
        warmup = max(min(warmup, fixed), _LEAST_WARMUP)
    if plan.ends_in_tdma:  # so that the winner settles in every scored run, not just in these few
        warmup, total = warmup // (2 if patient else 4), total / 2
    runs = max(int(total // (2 * warmup)), _LEAST_PATIENT_RUNS if patient else _LEAST_RUNS)
    slots = max(int(total // runs), warmup // 2)
    is_default_method = scored_warmup.get() is None
    if patient and is_default_method and plan.ends_in_tdma and not _own_timescale(policy, scenario):
        # No warm-up suits it, so a score too would have a short unsettled start in a long run.
        slots = max(slots, _SCORED_SLOTS // 2)
    if scenario.cluster_size > _HOPELESS_SENDERS:
        glance = simulate(
            policy, scenario, 2, _GLANCE_SLOTS, 0, Stream.TUNING, int(4 * usual), jammed
        )
        if glance.attempts > _HOPELESS_SENDERS * 2 * _GLANCE_SLOTS * clusters:
            return glance
    found = simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup, jammed)
    if (
        plan.ends_in_tdma
    ):  # a jam lines the users up, which can be the quicker way to a TDMA schedule
        found = found.joined(simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup))
    unused: Array = np.empty(0)
    return replace(
        found,
        attempt_gaps=unused,
        active=replace(found.active, histogram=unused),
        passive=replace(found.passive, histogram=unused),
    )
