"""One setting's trial, on a random stream that scoring never uses, and by scoring's verdict."""

import math
from typing import Any, NamedTuple, Protocol

from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.protocol import Prepared
from aoi_gym.scoring.simulation import simulate, warmup_slots
from aoi_gym.scoring.verdict import can_jam, is_still_settling, starves, why_locked_in

Values = dict[str, Any]

#: Slots in a trial of effort 1, with two clusters.
_UNIT_SLOTS, _FOR_RARE_SIZES = 25_000, 8
_LEAST_RUNS, _LEAST_PATIENT_RUNS, _PATIENCE = 3, 16, 8
# With this many senders for each choice next to nothing is delivered, and a trial would be slow.
_HOPELESS_SENDERS, _GLANCE_SLOTS = 12, 200
# A search ends at the very edge of the verdict, whose estimate of a rare cost can be this far low.
_LOCK_IN_MARGIN = 4


class Outcome(NamedTuple):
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


class Judge(Protocol):
    def __call__(self, values: Values, effort: int, patient: bool = False) -> Outcome: ...


def trial(prepared: Prepared, scenario: Scenario, effort: int, patient: bool) -> Outcome:
    """Many short runs, because near-periodic rules keep their starting phases for very long.

    Rules with feedback start jammed, so a setting that could stay jammed scores badly. A `patient`
    trial gives the users longer to find their slots.
    """
    if prepared.exact is not None:
        return Outcome(prepared.exact == math.inf, False, prepared.exact, 0, prepared.exact)
    policy, clusters, usual = prepared.policy, scenario.n_clusters, usual_timescale(scenario)
    jammed = can_jam(policy, scenario)
    # More clusters give more gaps in each slot, and cost more.
    total = effort * _UNIT_SLOTS * min(math.sqrt(2 / clusters), 8 / clusters)
    if scenario.smallest and scenario.w < 1:  # only rare, large sizes leave no slot idle
        total *= _FOR_RARE_SIZES
    warmup = warmup_slots(policy, scenario, _UNIT_SLOTS)
    if not jammed and not scenario.smallest:
        warmup //= 5
    runs = max(int(total // (2 * warmup)), _LEAST_PATIENT_RUNS if patient else _LEAST_RUNS)
    slots = max(int(total // runs), warmup // 2)
    if patient and not (scenario.churn or scenario.resize):
        warmup *= _PATIENCE
    if scenario.cluster_size > _HOPELESS_SENDERS and scenario.choices == 1:
        glance = simulate(
            policy, scenario, 2, _GLANCE_SLOTS, 0, Stream.TUNING, int(4 * usual), jammed
        )
        senders = glance.total("attempts") / (2 * _GLANCE_SLOTS * clusters)
        if (
            senders > _HOPELESS_SENDERS
            and glance.active.seat_sum("deliveries") < _GLANCE_SLOTS / 20
        ):
            return Outcome(True, True, senders, 0)
    found = simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup, jammed)
    costs = found.costs(scenario)
    # Every setting meets the same sizes, so their luck is no noise in a comparison.
    own = costs / found.run_sizes[:, 0] ** scenario.z if scenario.smallest else costs
    noise = float(own.std(ddof=1) / own.mean()) / math.sqrt(runs) if own.any() else 0.0
    is_unsteady = starves(found, scenario) or is_still_settling(found, scenario, policy)
    is_infinite = bool(why_locked_in(found, scenario, policy, _LOCK_IN_MARGIN))
    return Outcome(is_infinite, is_unsteady, float(costs.mean()), noise, float(costs.min()))
