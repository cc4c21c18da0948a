"""Decides whether a measured F estimates a long-run average at all."""

import math

import numpy as np
from scipy.special import stdtrit

from aoi_gym.model.penalty import DEADLINE, EXP, MOST_EXP_COST, POWER
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy, level_of
from aoi_gym.scoring.measurement import PARTS, AgeRecord, Measurement, part_ends
from aoi_gym.scoring.simulation import simulate, starts_steady
from aoi_gym.support.arrays import Floats
from aoi_gym.support.seeds import Stream

_LEAST_EFFECTIVE_GAPS = 10
_MOST_GROWTH = 1.5
# From half the tail's rate of decay up, the penalty has no variance, and so no honest interval.
_TAIL_GAPS, _MOST_GROWTH_OVER_DECAY = 200, 0.5
_MOST_AFTER_JAM = 1.5
# Collisions for each attempt. Below this, settling would change F by well under 1%.
_MOST_UNSETTLED = 0.001
# A drift counts if it is this large a share of the mean age, and this unlikely to be noise.
_LEAST_DRIFT = 0.01
_NOISE_ACROSS_RUNS, _NOISE_WITHIN_RUNS = 1e-5, 1e-8


def why_not_converged(measurement: Measurement, scenario: Scenario, plan: Plan) -> str:
    """The reason, or an empty string."""
    if scenario.extensions.define("cost"):
        return _why_own_cost_moves(measurement, scenario) or plan.doubt
    kind_of_penalty, parameter = scenario.age_penalty
    if kind_of_penalty == EXP and (plan.exact == math.inf or _outgrows_every_policy(scenario)):
        return "the true F is infinite, as the penalty grows faster than old ages get rare"
    if plan.exact == math.inf:
        return "its attempts can lock into a pattern in which an age grows without bound"
    if plan.doubt:
        return plan.doubt
    if is_short_of_tdma(measurement, scenario, plan):
        return "F is still falling, as its users have not all found a slot: try a longer warmup"
    may_drift = not starts_steady(plan.policy, scenario)
    for kind, record in _judged(measurement, scenario):
        if kind_of_penalty == DEADLINE and _grows(record, measurement):
            continue  # whoever is given up costs 1, however old
        drift = _drift(record.part_totals, measurement.slots) if may_drift else 0
        if _grows(record, measurement) or drift > 0:
            return f"the {kind} age grows with the horizon"
        if drift < 0:
            return f"the {kind} age is still falling, by {-drift:.0%}: try a longer warmup"
        if kind_of_penalty == EXP and _outgrows_tail(record, scenario.z * parameter):
            return f"the penalty rests on the rarest {kind} ages, and its true mean may be infinite"
        power = scenario.z if kind_of_penalty in (POWER, EXP) else 0
        if _effective_gaps(record, power) < _LEAST_EFFECTIVE_GAPS:
            return f"the {kind} age rests on too few events: try more slots"
    if kind_of_penalty == DEADLINE and plan.exact != 0:
        return _too_few_misses(measurement, scenario)
    return ""


def _why_own_cost_moves(measurement: Measurement, scenario: Scenario) -> str:
    """An extension's cost may stay low while an age grows, so the cost itself is judged."""
    if not measurement.part_costs.any():
        return ""
    drift = _drift(measurement.part_costs, measurement.slots)
    if starves(measurement, scenario) or drift > 0:
        return "the cost grows with the horizon"
    return f"the cost is still falling, by {-drift:.0%}: try a longer warmup" if drift else ""


def _outgrows_every_policy(scenario: Scenario) -> bool:
    """Whether bad links or rare packets alone give the age a tail that e^(zA·age) outgrows."""
    users, growth = scenario.users, scenario.z * scenario.age_penalty.parameter
    erasure = users.erasure.max()
    stays_bad = scenario.burst + (1 - scenario.burst) * erasure if erasure else 0.0
    kept = max(stays_bad * (1 - scenario.churn), 1 - users.arrival.min())
    return scenario.w > 0 and bool(kept * math.exp(growth) >= 1)


def _too_few_misses(measurement: Measurement, scenario: Scenario) -> str:
    deadline = scenario.age_penalty.parameter
    records = [record for _, record in _judged(measurement, scenario)]
    if any(record.oldest_open.max() > deadline + measurement.slots / 2 for record in records):
        return ""  # one long miss, of a user that is given up
    if sum(record.peaks_above(deadline) for record in records) >= _LEAST_EFFECTIVE_GAPS:
        return ""
    total, active, passive = (part.mean() for part in measurement.cost_parts(scenario))
    if not total and all(record.has_ceiling(_LEAST_EFFECTIVE_GAPS) for record in records):
        return ""
    if not total:
        return "no deadline was missed in these runs, so F is 0 or too small for them to measure"
    if scenario.cost(active, passive) > _LEAST_DRIFT * total:
        return "F rests on very few missed deadlines: try more slots"
    return ""  # it is nearly all price


def is_short_of_tdma(measurement: Measurement, scenario: Scenario, plan: Plan) -> bool:
    """Such users can go on colliding, steadily and for very long, before they settle at once."""
    collided = measurement.collisions / max(measurement.attempts, 1)
    return plan.ends_in_tdma and scenario.w > 0 and collided > _MOST_UNSETTLED


def starves(measurement: Measurement, scenario: Scenario) -> bool:
    if scenario.extensions.define("cost"):
        early, late = measurement.part_costs.sum(axis=0).reshape(2, -1).sum(axis=1)
        return bool(late > _MOST_GROWTH * early > 0)
    if scenario.age_penalty.kind == DEADLINE:
        return False
    return any(_grows(record, measurement) for _, record in _judged(measurement, scenario))


def recovers_from_jam(
    policy: Policy, scenario: Scenario, objective: float, slots: int, seed: int, stream: Stream
) -> bool:
    """Whether users that all start old get back to `objective`. It takes feedback to notice."""
    if not level_of(policy).joins_late or scenario.w == 0:
        return True
    after = simulate(policy, scenario, 8, slots, seed, stream, warmup=slots, jammed=True)
    counts_age = scenario.age_penalty.kind != DEADLINE and not scenario.extensions.define("cost")
    if counts_age and _grows(after.active, after):
        return False
    # The power keeps the comparison steady where a high moment is noisy.
    return bool(after.costs(scenario).mean() <= objective * _MOST_AFTER_JAM**scenario.z)


def _judged(measurement: Measurement, scenario: Scenario) -> list[tuple[str, AgeRecord]]:
    """An age of weight 0 is not."""
    kinds = (
        ("active", measurement.active, scenario.w),
        ("passive", measurement.passive, 1 - scenario.w),
    )
    return [(kind, record) for kind, record, weight in kinds if weight > 0]


def _grows(record: AgeRecord, measurement: Measurement) -> bool:
    oldest, longest = record.oldest_open.max(), record.longest_closed.max()
    starved = max(oldest, longest) > (measurement.warmup + measurement.slots) / 2
    stuck_at_the_end = oldest > 3 * longest + 10
    early, late = record.part_totals.sum(axis=0).reshape(2, -1).sum(axis=1)
    return bool(starved or stuck_at_the_end or late > _MOST_GROWTH * early > 0)


def _drift(part_totals: Floats, slots: int) -> float:
    """The mean age's change from the first half to the second, as a share, or 0 if it is noise.

    Either all the runs agree on it, or they lean one way and it stands far out of the ups and
    downs within each. The second finds runs that settle one by one, at very different times.
    """
    if slots < 8 * PARTS:
        return 0
    means = part_totals / np.diff(part_ends(slots), prepend=0)
    runs, halves = len(means), means.reshape(len(means), 2, -1).mean(axis=2)
    changes = halves[:, 1] - halves[:, 0]
    change = float(changes.mean())
    across = float(changes.std(ddof=1)) / math.sqrt(runs) if runs > 1 else math.inf
    # The median step between neighbouring parts ignores the few steps in which a run settled.
    spread = float(np.median(abs(np.diff(means, axis=1)))) / 0.954
    within = 2 * spread / math.sqrt(PARTS * runs)
    is_agreed = abs(change) > across * -stdtrit(max(runs - 1, 1), _NOISE_ACROSS_RUNS)
    leans = runs == 1 or abs(change) > across * -stdtrit(runs - 1, 0.025)
    stands_out = abs(change) > within * -stdtrit(runs * PARTS // 3, _NOISE_WITHIN_RUNS)
    share = change / float(means.mean())
    return share if abs(share) > _LEAST_DRIFT and (is_agreed or (leans and stands_out)) else 0


def _outgrows_tail(record: AgeRecord, growth: float) -> bool:
    """Whether e^(growth·age) is near its cap, or rises nearly as fast as the ages' tail falls."""
    oldest = max(record.oldest_open.max(), record.longest_closed.max())
    if growth * oldest >= math.log(MOST_EXP_COST):
        return True
    return growth * record.decay_slots(_TAIL_GAPS) > _MOST_GROWTH_OVER_DECAY


def _effective_gaps(record: AgeRecord, z: int) -> float:
    """Kish's effective sample size, for gaps that weigh in by their cost, weight·gap^(z+1)."""
    squares = record.squared_sums[:, 2 * z + 2].sum()
    return float(record.closed_sums[:, z + 1].sum() ** 2 / squares) if squares else 0.0
