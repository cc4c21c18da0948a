"""Decides whether a measured F estimates a long-run average at all.

There is one verdict, for every policy, and it goes by what was played.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy.special import gammaln, stdtrit

from aoi_gym.model.cost import costs_of_ages
from aoi_gym.model.fields import DEADLINE, EXP, MOST_EXP_COST
from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.population import members_of
from aoi_gym.policies.protocol import Policy, Prepared, level_of
from aoi_gym.policies.table import is_steady_from_the_start
from aoi_gym.scoring.measurement import PARTS, Ages, Measurement, part_ends
from aoi_gym.scoring.simulation import simulate
from aoi_gym.support.arrays import Floats

_LEAST_EFFECTIVE_SPELLS = 10
_MOST_GROWTH, _LEAST_SIZES_MET = 1.5, 100
# From half the tail's rate of decay up, the penalty has no variance, and so no honest interval.
_TAIL_PEAKS, _MOST_GROWTH_OVER_DECAY = 200, 0.5
#: Runs from a jam, which may end this many times above the calm ones in the unit of an age.
_JAMMED_RUNS, _JAMMED_USERS, _MOST_AFTER_JAM, _LEAST_JAM_SLOTS = 8, 400, 1.5, 1000
# A drift counts if it is this large a share of the mean age, and this unlikely to be noise.
_LEAST_DRIFT = 0.01
_NOISE_ACROSS_RUNS, _NOISE_WITHIN_RUNS = 1e-5, 1e-8


class Flaw(NamedTuple):
    reason: str
    #: Whether longer runs may cure it. If not, the true F is infinite or out of any run's reach.
    may_pass: bool = False


def flaw_in(found: Measurement, scenario: Scenario, prepared: Prepared) -> Flaw | None:
    """What the runs themselves show. `why_jammed` adds runs of its own."""
    kind_of_penalty, parameter = scenario.age_penalty
    if kind_of_penalty == EXP and (prepared.exact == math.inf or _outgrows_every_policy(scenario)):
        return Flaw("the true F is infinite, as the penalty grows faster than old ages get rare")
    if prepared.exact == math.inf:
        return Flaw(NO_BOUND)
    if reason := why_locked_in(found, scenario, prepared.policy):
        return Flaw(reason)
    if is_still_settling(found, scenario, prepared.policy):
        reason = "F is still falling, as its users have not all found a slot: try a longer warmup"
        return Flaw(reason, may_pass=True)
    for kind, ages, is_by_age in _judged(found, scenario):
        if _grows(ages, found, scenario, is_by_age):
            if kind_of_penalty == DEADLINE and is_by_age:
                continue  # whoever is given up costs 1, however old
            return Flaw(f"the {kind} grows with the horizon", may_pass=True)
        drift = _drift(ages.run_ages if is_by_age else ages.run_costs, found.slots)
        if drift and not is_steady_from_the_start(prepared.policy):
            falling = f"is still falling, by {-drift:.0%}: try a longer warmup"
            return Flaw(f"the {kind} {'grows with the horizon' if drift > 0 else falling}", True)
        users = scenario.n_users if ages is found.active else 1
        if (
            kind_of_penalty == EXP
            and is_by_age
            and _outgrows_tail(ages, scenario.z * parameter, users)
        ):
            return Flaw(
                f"the penalty rests on the rarest {kind}s, and its true mean may be infinite"
            )
    return _too_few_events(found, scenario, prepared)


def starves(found: Measurement, scenario: Scenario) -> bool:
    is_bounded = scenario.age_penalty.kind == DEADLINE
    return any(
        _grows(ages, found, scenario, is_by_age)
        for _, ages, is_by_age in _judged(found, scenario)
        if not (is_bounded and is_by_age)
    )


def can_jam(policy: Policy, scenario: Scenario) -> bool:
    """It takes feedback to notice that everyone is old."""
    policies = [member.policy for member in members_of(policy, scenario)]
    levels = [level_of(each) for each in policies if not is_steady_from_the_start(each)]
    reacts = any(level.has_feedback_in(scenario) and not level.is_central for level in levels)
    return reacts and scenario.cluster_size > 1


def why_jammed(
    policy: Policy, scenario: Scenario, calm: Measurement, seed: int, stream: Stream
) -> str:
    """Empty if users that all start old get back to the cost of the `calm` runs.

    A jam that comes too seldom for any run to meet it still decides F, if it lasts.
    """
    if not can_jam(policy, scenario):
        return ""
    # Chance has little part in how a jam of many users ends.
    enough = _JAMMED_RUNS if scenario.smallest else max(_JAMMED_USERS // scenario.cluster_size, 2)
    runs = min(_JAMMED_RUNS, enough, len(calm.run_totals))
    usual = calm.costs(scenario)[:runs] if scenario.smallest else calm.costs(scenario)
    quick = max(calm.warmup // 2, round(4 * usual_timescale(scenario)), _LEAST_JAM_SLOTS)
    for slots in (quick, max(calm.slots, 8 * quick)):  # most policies recover at once
        # The first runs of a seed draw the same sizes, jammed or calm.
        after = simulate(policy, scenario, runs, slots, seed, stream, slots, jammed=True)
        # The power keeps the comparison steady where a high moment is noisy.
        highest = usual.mean() * _MOST_AFTER_JAM**scenario.z + _least_miss(scenario)
        if not starves(after, scenario) and after.costs(scenario).mean() <= highest:
            return ""
    return "it does not recover from a jam, so its true F may be far higher"


def _least_miss(scenario: Scenario) -> float:
    """Under a deadline F can be 0, and a jam's is near 1."""
    return 0.02 * (scenario.age_penalty.kind == DEADLINE)


def _too_few_events(found: Measurement, scenario: Scenario, prepared: Prepared) -> Flaw | None:
    objective, is_deadline = found.costs(scenario).mean(), scenario.age_penalty.kind == DEADLINE
    for kind, ages, is_by_age in _judged(found, scenario):
        weight = scenario.w if ages is found.active else 1 - scenario.w
        part = weight * ages.run_costs.mean() * PARTS / found.slots
        if part > _LEAST_DRIFT * objective and ages.effective_spells < _LEAST_EFFECTIVE_SPELLS:
            if not is_deadline:
                return Flaw(f"the {kind} rests on too few events: try more slots")
            if not _grows(ages, found, scenario, is_by_age):
                return Flaw("F rests on very few missed deadlines: try more slots")
        # Under a schedule the highest age comes again and again, while a tail thins out.
        users = scenario.n_users if ages is found.active else 1
        has_ceiling = users * ages.peaks_from(ages.run_longest.max()) >= _LEAST_EFFECTIVE_SPELLS
        if is_deadline and not objective and prepared.exact != 0 and not has_ceiling:
            return Flaw("no deadline was missed in these runs, so F is 0 or too small to measure")
    return None


def _outgrows_every_policy(scenario: Scenario) -> bool:
    """Whether bad links or rare packets alone give the age a tail that e^(zA·age) outgrows."""
    users, growth = scenario.users, scenario.z * scenario.age_penalty.parameter
    erasure = users.erasure.max()
    stays_bad = scenario.burst + (1 - scenario.burst) * erasure if erasure else 0.0
    kept = max(stays_bad * (1 - scenario.churn), 1 - users.arrival.min())
    return scenario.w > 0 and bool(kept * math.exp(growth) >= 1)


def _judged(found: Measurement, scenario: Scenario) -> list[tuple[str, Ages, bool]]:
    """Each part of F that has a weight, and whether its cost follows from the age."""
    is_by_age = not scenario.extensions.define("cost")
    active = ("active age" if is_by_age else "active cost", found.active, is_by_age)
    return [active] * (scenario.w > 0) + [("passive age", found.passive, True)] * (scenario.w < 1)


def _grows(ages: Ages, found: Measurement, scenario: Scenario, is_by_age: bool) -> bool:
    """An extension's cost may stay low while an age grows, so there the cost itself is judged."""
    sums = ages.run_ages if is_by_age else ages.run_costs
    early, late = sums.sum(axis=0).reshape(2, -1).sum(axis=1)
    oldest, longest = ages.run_oldest.max(), ages.run_longest.max()
    starved = max(oldest, longest) > (found.warmup + found.slots) / 2
    # A new size may end a wait, and in a few runs the sizes alone make one half dearer.
    size_lasts = 1 / scenario.resize if scenario.smallest and scenario.resize else 0
    stuck_at_the_end = oldest > 3 * max(longest, size_lasts) + 10
    has_met_the_sizes = len(sums) * found.slots > _LEAST_SIZES_MET * size_lasts
    has_grown = has_met_the_sizes and late > _MOST_GROWTH * early > 0
    return bool(has_grown or (is_by_age and (starved or stuck_at_the_end)))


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


def _outgrows_tail(ages: Ages, growth: float, users: int) -> bool:
    """Whether e^(growth·age) is near its cap, or rises nearly as fast as the ages' tail falls."""
    if growth * max(ages.run_oldest.max(), ages.run_longest.max()) >= math.log(MOST_EXP_COST):
        return True
    return growth * ages.decay_slots(_TAIL_PEAKS / users) > _MOST_GROWTH_OVER_DECAY


NO_BOUND = "its attempts can lock into a pattern in which an age grows without bound"
_LONGEST_CHECKED_PERIOD = 512
# A stretch without idle slots that begins less often than this, per slot, may be missed.
_RAREST_SEEN = 1e-3
#: Shares of F, and of the attempts that collide. Below these, F is hardly changed.
_NEGLIGIBLE_COST, _MOST_UNSETTLED = 0.01, 0.001


def why_locked_in(found: Measurement, scenario: Scenario, policy: Policy, margin: float = 1) -> str:
    """Users whose attempts repeat can settle into a pattern that starves someone for good.

    It may be too rare for any run to meet, and yet decide F. So this goes by how regular the users
    were, whatever their policy. It gives the reason, or an empty string. `margin` multiplies the
    estimate of what such patterns cost.
    """
    regular = found.total("regular_gaps")
    if not _is_regular(found) or scenario.age_penalty.kind == DEADLINE:
        return ""
    levels = [level_of(member.policy) for member in members_of(policy, scenario)]
    if all(level.is_central for level in levels):
        return ""
    period = found.total("regular_slots") / regular
    can_fill = scenario.w < 1 and period < scenario.n_users + 0.5
    never_moves = not (found.total("breaks") or _is_stirred(scenario))
    if never_moves or _keeps_every_slot(found, scenario):
        # Without feedback, two users that start in the same phase never part.
        is_deaf = never_moves and not any(level.hears_channel for level in levels)
        can_collide = is_deaf and scenario.w > 0 and scenario.cluster_size > scenario.capacity
        # An extension may let them through all the same. If not, the runs show who starves.
        can_collide &= not (scenario.extensions.define("delivers") and found.total("collisions"))
        return NO_BOUND if can_fill or can_collide else ""
    if not can_fill:
        return ""
    moves = max(found.total("breaks") / regular, period * scenario.churn)
    cost = _cost_of_rare_full_schedules(scenario, round(period), moves)
    if margin * cost > _NEGLIGIBLE_COST * found.costs(scenario).mean():
        return "F rests on rare TDMA schedules that fill every slot"
    return ""


def is_still_settling(found: Measurement, scenario: Scenario, policy: Policy) -> bool:
    """Users that keep every slot that works can collide for very long, and then never again."""
    if not (level_of(policy).joins_late and scenario.w and _keeps_every_slot(found, scenario)):
        return False
    period = np.flatnonzero(found.attempt_gaps > found.attempt_gaps.max() / 2)[-1]
    has_room = period * scenario.capacity >= scenario.cluster_size
    return bool(has_room and found.total("collisions") > _MOST_UNSETTLED * found.total("attempts"))


def _is_regular(found: Measurement) -> bool:
    """A few repeated gaps may be luck, unless they are most of the gaps."""
    return found.total("regular_gaps") >= min(max(0.7 * found.total("attempts"), 10), 50)


def _is_stirred(scenario: Scenario) -> bool:
    return bool(scenario.churn or (scenario.smallest and scenario.resize))


def _keeps_every_slot(found: Measurement, scenario: Scenario) -> bool:
    """Whether only a collision ever made a user move, so that a schedule is for ever."""
    has_losses = scenario.erasure != 0 or scenario.extensions.define("loses")
    has_moved = found.total("breaks_after_delivery") or has_losses or _is_stirred(scenario)
    return bool(_is_regular(found) and found.active.seat_sum("deliveries") and not has_moved)


def _cost_of_rare_full_schedules(scenario: Scenario, period: int, moves: float) -> float:
    """Roughly what F owes to TDMA schedules that fill every slot, if runs seldom meet one.

    The share `moves` of a user's attempts make it leave its slot.
    """
    size, free = scenario.cluster_size, np.arange(period + 1)
    if not size <= period <= _LONGEST_CHECKED_PERIOD:
        return 0
    probabilities = 1.0 * (free == period)  # of each number of free slots, as clusters are added
    taken = free - free[:, None]
    logs = _log_ways(free, taken) + _log_ways(period - free, size - taken) - _log_ways(period, size)
    probabilities = np.linalg.matrix_power(np.exp(logs), scenario.n_clusters) @ probabilities
    lasts = max(1 / max(moves, 1e-30) - 1, 0) * period / scenario.n_users
    # Such a stretch's age is about exponential, so this has the right z-th moment.
    age = np.array([max(lasts * math.factorial(scenario.z) ** (1 / scenario.z), 1)])
    cost = scenario.cost(0, probabilities[0] * costs_of_ages(scenario, age)[0])
    return float(cost) if probabilities[0] / max(lasts, 1) < _RAREST_SEEN else 0


def _log_ways(among: Any, chosen: Any) -> Any:
    return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)
