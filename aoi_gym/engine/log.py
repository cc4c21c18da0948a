"""Takes the model through a slot, and writes down what the tally needs."""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.engine.outcome import (
    COST_COLUMNS,
    COUNTED_GAPS,
    GAPS_GIVE_THE_COST,
    MEAN_AGE,
    SIZE,
    SQUARED_SIZE,
    Events,
    Outcome,
)
from aoi_gym.model import step as model
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import active_cost, slot_cost
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.support.arrays import Array, Flags, Floats, Ints

_BLOCK_USER_SLOTS = 2**18
_ATTEMPTS, _COLLISIONS = range(2)


class Log(NamedTuple):
    slots: Array  # (runs, size): these four are the `Events` of the active users
    users: Array
    new_ages: Ints
    delivered: Flags
    counts: Ints  # (runs,)
    idle_slots: Array  # (runs, block slots)
    idle_counts: Ints  # (runs,)
    traffic: Ints  # attempts and collisions
    attempt_gaps: Ints  # empty if they are not counted
    costs: Floats  # these three as in `Outcome`
    by_size: Floats
    seat_costs: Floats


def new_log(channel: Channel, counts_gaps: bool, by_seat: bool = False) -> Log:
    runs, users = channel.shape[0], channel.scenario.n_users
    block_slots = max(_BLOCK_USER_SLOTS // (runs * users), 1)
    size = (runs, 2 * block_slots * users + 1)  # in a slot a user can deliver and be replaced
    sums_costs, seats = by_seat or not GAPS_GIVE_THE_COST.covers(channel.scenario), channel.shape[2]
    return Log(
        slots=np.empty(size, np.int32),
        users=np.empty(size, np.int32),
        new_ages=np.empty(size, np.int64),
        delivered=np.empty(size, np.bool_),
        counts=np.zeros(runs, np.int64),
        idle_slots=np.empty((runs, block_slots), np.int32),
        idle_counts=np.zeros(runs, np.int64),
        traffic=np.zeros(2, np.int64),
        attempt_gaps=np.zeros(COUNTED_GAPS if counts_gaps else 0, np.int64),
        costs=np.zeros((runs if sums_costs else 0, COST_COLUMNS)),
        by_size=np.zeros((2, seats + 1 if channel.scenario.smallest else 0)),
        seat_costs=np.zeros(seats * by_seat),
    )


def taken_from(log: Log) -> Outcome:
    """All that was logged since the last time. The log starts again."""
    runs = np.arange(len(log.counts))
    firsts, idle_firsts = runs * log.slots.shape[1], runs * log.idle_slots.shape[1]
    active = Events(
        slots=log.slots.reshape(-1),
        users=log.users.reshape(-1),
        firsts=firsts,
        ends=firsts + log.counts,
        new_ages=log.new_ages.reshape(-1),
        delivered=log.delivered.reshape(-1),
    )
    passive = active._replace(
        slots=log.idle_slots.reshape(-1), firsts=idle_firsts, ends=idle_firsts + log.idle_counts
    )
    attempts, collisions = log.traffic.tolist()
    kept = (log.attempt_gaps, log.costs, log.by_size, log.seat_costs)
    sums: list[Any] = [each.copy() for each in kept]
    for totals in (log.counts, log.idle_counts, log.traffic, *kept):
        totals.fill(0)
    return Outcome(active, passive, attempts, collisions, *sums)


@helper
def play_slot(state: State, log: Log, slot: int) -> None:
    """From the users' decisions to the start of the next slot. `slot` counts within the block."""
    copies, clusters, size = shape_of(state)
    model.screen_attempts(state)
    if len(log.attempt_gaps):
        for user in range(len(state.age)):
            gap = state.since_attempt[user]
            log.attempt_gaps[gap if gap < COUNTED_GAPS else COUNTED_GAPS - 1] += state.sending[user]
    model.resolve(state)
    attempts = collisions = 0
    for copy in range(copies):
        network = state.networks[copy]
        log.idle_slots[copy, log.idle_counts[copy]] = slot
        log.idle_counts[copy] += network.passive_age == 1
        for cluster in members(copy, clusters):
            record = state.clusters[cluster]
            attempts += record.n_senders
            collisions += record.has_collision
            if record.heard == model.DELIVERY:
                _log_deliveries(state, log, slot, copy, record, copy * clusters * size)
    log.traffic[_ATTEMPTS] += attempts
    log.traffic[_COLLISIONS] += collisions
    if len(log.costs):
        _add_costs(state, log, clusters * size)
    model.begin_slot(state)
    if len(log.costs):
        _log_newcomers(state, log, slot + 1, clusters * size)


@helper
def _log_deliveries(
    state: State, log: Log, slot: int, copy: int, cluster: Any, first_user: int
) -> None:
    user = cluster.last_sender
    for _ in range(cluster.n_senders):
        while not state.sending[user]:
            user -= 1
        if state.delivered[user]:
            _add(log, copy, slot, user - first_user, state.age[user] - 1, True)
        user -= 1


@helper
def _add(log: Log, copy: int, slot: int, user: int, new_age: int, delivered: bool) -> None:
    event = log.counts[copy]
    log.slots[copy, event], log.users[copy, event] = slot, user
    log.new_ages[copy, event], log.delivered[copy, event] = new_age, delivered
    log.counts[copy] += 1


@helper
def _add_costs(state: State, log: Log, users: int) -> None:
    for copy in range(len(log.costs)):
        cost = slot_cost(state, copy, users)
        for part in range(len(cost)):
            log.costs[copy, part] += cost[part]
        if log.by_size.shape[1]:
            _add_sizes(state, log, copy)
        if len(log.seat_costs):
            _add_seat_costs(state, log, copy)


@helper
def _add_sizes(state: State, log: Log, copy: int) -> None:
    _, clusters, seats = shape_of(state)
    for cluster in members(copy, clusters):
        size, ages = state.clusters[cluster].n_present, _weighted_ages(state, cluster, seats)
        log.by_size[0, size] += 1
        log.by_size[1, size] += ages / size
        log.costs[copy, MEAN_AGE] += ages / state.networks[copy].n_present
        log.costs[copy, SIZE] += size / clusters
        log.costs[copy, SQUARED_SIZE] += size * size / clusters


@functools.partial(long_loop, fastmath=True)  # lets the sum be vectorised
def _weighted_ages(state: State, cluster: int, seats: int) -> float:
    total = 0.0
    for user in members(cluster, seats):
        total += state.weight[user] * state.age[user]
    return total


@helper
def _add_seat_costs(state: State, log: Log, copy: int) -> None:
    (_, clusters, seats), network = shape_of(state), state.networks[copy]
    for cluster in members(copy, clusters):
        for seat, user in enumerate(members(cluster, seats)):
            log.seat_costs[seat] += active_cost(state, network, user, state.age[user])


@helper
def _log_newcomers(state: State, log: Log, slot: int, users: int) -> None:
    if not _any(state.fresh):
        return
    for user in range(len(state.age)):
        if state.fresh[user]:
            _add(log, user // users, slot, user % users, state.age[user], False)


@long_loop
def _any(flags: Flags) -> Any:
    """Without stopping at the first, it is vectorised, and most slots have none."""
    found = False
    for place in range(len(flags)):
        found |= flags[place]
    return found
