"""The one record of a batch of runs. F is summed here, in `end_spell`, and nowhere else.

Between two deliveries an age grows by 1 in each slot. So nothing is added slot by slot: a whole
spell of ages is entered when it ends, from a table of the summed costs of the ages.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, kernel, records
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import age_cost, costs_of_ages, raised
from aoi_gym.model.hooks import OWN_COST
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import has_empty_seats
from aoi_gym.model.state import State, members, sender_at, sender_ranks, shape_of
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.support.arrays import Floats, Ints

ACTIVE, PASSIVE = range(2)
#: Lower ages have a bin each, and higher ones bins that are even in their logarithm.
_SHORT, _BINS_PER_DOUBLING, _LONG_BINS = 1024, 64, 32 * 64
BIN_STARTS: Floats = np.append(
    np.arange(_SHORT), np.ceil(_SHORT * 2 ** (np.arange(_LONG_BINS) / _BINS_PER_DOUBLING))
)
#: The last count of the gaps between attempts takes all longer ones.
_COUNTED_GAPS = 1024
_TABLED_TIMESCALES, _MOST_TABLED_AGES = 64, 2**22

#: A seat of an active user, or the passive user.
SEAT = np.dtype(
    [
        ("opened_at", np.int64),  # the first slot of its open spell
        ("base", np.int64),  # the age before that slot
        ("share", np.float64),  # of the mean: its weight over the users present, or 0 if empty
        ("cost", np.float64),  # this and the next two are sums over its spells, times the share
        ("squared_cost", np.float64),
        ("weighted_age", np.float64),
        ("own_cost", np.float64),  # this and the next two are plain sums over its slots
        ("age", np.float64),
        ("slots", np.float64),
        ("deliveries", np.float64),
        ("peaks", np.float64),  # how often a delivery lowered the age, times the share
        ("peak_ages", np.float64),
        ("longest", np.int64),  # the highest of those peaks
        ("open_cost", np.float64),  # of the open spell, where an extension gives the cost
        ("age_before_stay", np.float64),  # `age` and `slots` when its present user came
        ("slots_before_stay", np.float64),
        ("squared_means", np.float64),  # of the users that have left: Σ slots · (mean age)²
        ("size", np.int64),  # of its cluster during the open spell
        ("sized_slots", np.float64),  # Σ over its slots of that size
        ("sent_at", np.int64),
        ("gaps", np.int64, 2),  # between its last attempts
        ("gap_after_delivery", np.int64),  # the last such one
        ("is_regular", np.bool_),  # whether its last gap repeated one of the two before
        ("has_won", np.bool_),  # whether its last attempt delivered
    ],
    align=True,
)
RUN = np.dtype(
    [
        (name, np.float64)
        for name in (
            "attempts",
            "attempts_per_user",  # each slot's, over the users present
            "collisions",
            "regular_gaps",  # how many gaps repeated an earlier one, and their slots
            "regular_slots",
            "breaks",  # how often a regular user's next gap was new
            "breaks_after_delivery",
        )
    ]
)


class Record(NamedTuple):
    seats: Any  # of SEAT: a row for each run, with the passive user last
    runs: Any  # of RUN
    summed_costs: Floats  # of the ages from 1 up to each index
    #: By ACTIVE or PASSIVE and bin: the spells that ended there less those that began there, and
    #: that times the age. Both count each spell by its share.
    histogram: Floats
    attempt_gaps: Ints
    by_size: Floats  # for each size of a cluster: its slots, and the sum of its mean age


def new_record(channel: Channel) -> Record:
    """It begins with the channel's next slot."""
    runs, scenario = channel.shape[0], channel.scenario
    record = Record(
        seats=records((runs, scenario.n_users + 1), SEAT),
        runs=records(runs, RUN),
        summed_costs=_summed_costs(scenario),
        histogram=np.zeros((2, len(BIN_STARTS), 2)),
        attempt_gaps=np.zeros(_COUNTED_GAPS, np.int64),
        by_size=np.zeros((scenario.cluster_size + 1, 2)),
    )
    _open(channel.state, record)
    return record


@functools.lru_cache(maxsize=16)
def _summed_costs(scenario: Scenario) -> Floats:
    ages = min(_TABLED_TIMESCALES * max(usual_timescale(scenario), 64), _MOST_TABLED_AGES)
    return np.append(0, costs_of_ages(scenario, np.arange(1.0, ages)).cumsum())


@helper
def end_spell(record: Record, params: Any, seat: Any, kind: int, now: int) -> Any:
    """Enters the ages of the slots before `now`, and returns the last of them."""
    slots, base, share = now - seat.opened_at, seat.base, seat.share
    last, table = base + slots, record.summed_costs
    seat.opened_at, seat.base = now, last
    if not share:
        return 0
    if kind == ACTIVE and params.has_own_cost:
        cost, seat.open_cost = seat.open_cost, 0.0
    else:
        top = len(table) - 1
        cost = table[np.uint64(min(last, top))] - table[np.uint64(min(base, top))]
        for age in range(max(base, top), last):
            cost += age_cost(params, age + 1)
    ages = slots * (base + last + 1.0) / 2
    seat.cost += share * cost
    seat.squared_cost += (share * cost) ** 2
    seat.weighted_age += share * ages
    seat.own_cost += cost
    seat.age += ages
    seat.slots += slots
    _count(record.histogram, kind, last, share)
    if base:
        _count(record.histogram, kind, base, -share)
    if kind == ACTIVE and has_empty_seats(params):
        seat.sized_slots += slots * seat.size
        record.by_size[seat.size, 0] += slots / seat.size
        record.by_size[seat.size, 1] += ages / seat.size
    return last


@helper
def _count(histogram: Floats, kind: int, age: int, share: float) -> None:
    place = age
    if age >= _SHORT:
        place = _SHORT + min(int(math.log2(age / _SHORT) * _BINS_PER_DOUBLING), _LONG_BINS - 1)
    histogram[kind, np.uint64(place), 0] += share
    histogram[kind, np.uint64(place), 1] += share * age


@helper
def note_delivery(record: Record, params: Any, seat: Any, kind: int, slot: int, age: int) -> None:
    """In this slot, after which the age was `age`. For the passive user it is an idle slot."""
    peak = end_spell(record, params, seat, kind, slot)
    seat.base = age - 1
    seat.deliveries += 1
    if age <= peak:
        seat.peaks += seat.share
        seat.peak_ages += seat.share * peak
        seat.longest = max(seat.longest, peak)


@helper
def note_slot(state: State, record: Record) -> None:
    """The one that `resolve` has just ended."""
    num_envs, clusters, size = shape_of(state)
    users = clusters * size
    for env in range(num_envs):
        params, seats, run = state.envs[env], record.seats[env], record.runs[env]
        slot, attempts = params.slot - 1, 0
        for cluster in members(env, clusters):
            attempts += state.clusters[cluster].n_senders
            run.collisions += state.clusters[cluster].has_collision
            for rank in sender_ranks(state, cluster, cluster):
                user = sender_at(state, rank)
                seat = seats[np.uint64(user - env * users)]
                _note_attempt(record, run, seat, slot)
                seat.has_won = state.delivered[user]
                if seat.has_won:
                    note_delivery(record, params, seat, ACTIVE, slot, state.age[user])
        run.attempts += attempts
        if params.price:
            run.attempts_per_user += attempts / params.n_present
        if not attempts:
            note_delivery(record, params, seats[users], PASSIVE, slot, 1)
        if params.has_own_cost:
            for index, user in enumerate(members(env, users)):
                seats[index].open_cost += raised(state.extra[user, OWN_COST], params.z)


@helper
def _note_attempt(record: Record, run: Any, seat: Any, slot: int) -> None:
    """Users whose gaps repeat can lock into a pattern, which the verdict looks for."""
    gap = slot - seat.sent_at
    record.attempt_gaps[np.uint64(min(gap, _COUNTED_GAPS - 1))] += 1
    is_regular = (gap == seat.gaps[0]) | (gap == seat.gaps[1])
    breaks = seat.is_regular & (not is_regular)
    run.regular_gaps += is_regular
    run.regular_slots += is_regular * gap
    run.breaks += breaks
    if seat.has_won:
        run.breaks_after_delivery += breaks & (0 < seat.gap_after_delivery != gap)
        seat.gap_after_delivery = gap
    seat.gaps[1] = seat.gaps[0]
    seat.gaps[0], seat.sent_at, seat.is_regular = gap, slot, is_regular


@helper
def note_newcomers(state: State, record: Record) -> None:
    """After `begin_slot`. Where a size has changed, so has every user's share."""
    for env in range(len(state.envs)):
        if state.envs[env].has_newcomers:
            _reopen(state, record, env, has_empty_seats(state.envs[env]))


@helper
def _reopen(state: State, record: Record, env: int, everyone: bool) -> None:
    (_, clusters, size), params = shape_of(state), state.envs[env]
    for cluster in members(env, clusters):
        for user in members(cluster, size):
            if not (everyone or state.fresh[user]):
                continue
            seat = record.seats[env, user - env * clusters * size]
            end_spell(record, params, seat, ACTIVE, params.slot)
            if state.fresh[user]:
                _end_stay(seat)
            seat.base, seat.size = state.age[user], state.clusters[cluster].n_present
            seat.share = state.weight[user] / params.n_present * (state.age[user] > 0)
            seat.sent_at, seat.open_cost = params.slot - state.since_attempt[user], 0.0


@helper
def _end_stay(seat: Any) -> None:
    if seat.slots > seat.slots_before_stay:
        stay = seat.slots - seat.slots_before_stay
        seat.squared_means += (seat.age - seat.age_before_stay) ** 2 / stay
    seat.age_before_stay, seat.slots_before_stay = seat.age, seat.slots


@kernel
def _open(state: State, record: Record) -> None:
    for env in range(len(state.envs)):
        _reopen(state, record, env, True)
        passive, params = record.seats[env, record.seats.shape[1] - 1], state.envs[env]
        passive.opened_at, passive.base, passive.share = params.slot, params.passive_age, 1.0


@kernel
def bring_up_to_date(state: State, record: Record, is_over: bool) -> None:
    """Enters the open spells as far as they have come."""
    users = record.seats.shape[1] - 1
    for env in range(len(state.envs)):
        params = state.envs[env]
        end_spell(record, params, record.seats[env, users], PASSIVE, params.slot)
        for index in range(users):
            end_spell(record, params, record.seats[env, index], ACTIVE, params.slot)
            if is_over:
                _end_stay(record.seats[env, index])
