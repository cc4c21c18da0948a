"""What happens in a slot. A caller goes through it in this order:

1. `begin_slot`: packets arrive, users leave and join, and newcomers replace others.
2. The users act, by setting `state.sending`.
3. `screen_attempts` lists the attempts that happen.
4. `resolve`: the ages grow, and the channel delivers.
5. The cost is read; see `cost`.

An extension's methods are called where `call_hooks` stands. Only ageing and arrivals look at every
user. All else is done for the few that send or change.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.model import hooks
from aoi_gym.model.hooks import call_hooks, has_hook
from aoi_gym.model.randomness import bits, draw, uniform
from aoi_gym.model.sizes import drawn_size, fill_seats, has_empty_seats
from aoi_gym.model.state import State, members, seat_newcomer, sender_at, sender_ranks, shape_of
from aoi_gym.support.arrays import Array, Flags, Floats, Ints

#: The purposes of an environment's random draws.
LINKS, START_AGES, START_MEMORY, POLICIES, NEXT_EPISODE, ARRIVALS, START_PACKETS = range(7)
CHOICES, CHURN, NEWCOMERS, RESTARTS, EXTENSIONS, RESIZES, SIZES = range(7, 14)
#: What a cluster's slot sounds like.
IDLE, DELIVERY, GARBLED = range(3)
_NEVER = 2.0**60


@helper
def begin_slot(state: State) -> None:
    params = state.envs[0]
    if params.has_arrivals:
        _bring_packets(state)
    if params.churn or has_empty_seats(params):
        for env in range(len(state.envs)):
            state.envs[env].has_newcomers = False
    if params.churn:
        _bring_newcomers(state)
    if has_empty_seats(params):
        draw_sizes(state, params.resize)
    call_hooks(state, hooks.BEGIN, 0, len(state.age))


@helper
def _bring_packets(state: State) -> None:
    users = len(state.age) // len(state.envs)
    for env in range(len(state.envs)):
        params, first = state.envs[env], env * users
        packet_ages = state.packet_age[first : first + users]
        _let_packets_arrive(packet_ages, state.arrival[first:], params.key, params.slot * users)
    if has_empty_seats(state.envs[0]):
        _clear_where_empty(state.packet_age, state.age)


@long_loop
def _let_packets_arrive(packet_ages: Ints, arrival: Floats, key: Any, position: int) -> None:
    for user in range(len(packet_ages)):
        has_new_packet = arrives(key, position + user, arrival[user])
        packet_ages[user] = 0 if has_new_packet else packet_ages[user] + 1


@helper
def arrives(key: Any, position: Any, arrival: Any) -> Any:
    """`position` counts through an environment's users, slot by slot."""
    return draw(key, ARRIVALS, position) < arrival


@helper
def draw_sizes(state: State, probability: float) -> None:
    """Each cluster draws its size anew with this probability."""
    num_envs, clusters, size = shape_of(state)
    for env in range(num_envs):
        params = state.envs[env]
        for place, cluster in enumerate(members(env, clusters)):
            position = params.slot * clusters + place
            if draw(params.key, RESIZES, position) < probability:
                key = bits(bits(params.key, SIZES), position)
                kept = params.keeps_first_user * (place == 0)
                seats = range(cluster * size + kept, (cluster + 1) * size)
                wanted = drawn_size(params, uniform(key, 0)) - kept
                fill_seats(state, env, cluster, seats, wanted, bits(key, 1))


@helper
def _bring_newcomers(state: State) -> None:
    """It skips from one newcomer to the next, by a geometric draw."""
    num_envs, clusters, size = shape_of(state)
    users = clusters * size
    for env in range(num_envs):
        params = state.envs[env]
        first = params.slot * users
        while params.next_newcomer < first + users:
            position = params.next_newcomer
            user = env * users + position - first
            if position >= first and state.age[user]:
                _replace(state, user, 2 * size, bits(bits(params.key, NEWCOMERS), position))
                params.has_newcomers = True
            stays = math.log1p(-draw(params.key, CHURN, position + 1)) / math.log1p(-params.churn)
            params.next_newcomer += 1 + int(min(stays, _NEVER))


@helper
def _replace(state: State, user: int, most_gain: int, key: Any) -> None:
    """The newcomer's past is drawn, so it tells of no phase."""
    gain = 1 + int(uniform(key, 0) * most_gain)
    since_attempt = 1 + int(uniform(key, 1) * gain)  # a delivery was an attempt
    packet_age = state.packet_age[user] if state.envs[0].has_arrivals else 0
    seat_newcomer(state, user, packet_age + gain, since_attempt)
    for place in range(state.gaps.shape[1]):
        state.gaps[user, place] = 1 + int(uniform(key, 2 + place) * most_gain)


@helper
def screen_attempts(state: State) -> None:
    """After this, `state.senders` lists the attempts that happen, and each has its choice."""
    if has_empty_seats(state.envs[0]):
        _clear_where_empty(state.sending, state.age)
    count = _list_senders(state)
    if state.envs[0].choices > 1:
        _draw_choices(state, count)
    if has_hook(state, hooks.MAY_SEND):
        call_hooks(state, hooks.MAY_SEND, 0, len(state.age))
        for user in state.senders[:count]:
            if state.extra[user, hooks.IS_BARRED]:
                state.sending[user] = 0
        _list_senders(state)


@helper
def _list_senders(state: State) -> int:
    """With no branch, since who sends cannot be predicted."""
    size, count = len(state.age) // len(state.clusters), 0
    for cluster in range(len(state.clusters)):
        first = count
        for user in members(cluster, size):
            state.senders[np.uint64(count)] = user
            count += state.sending[user] != 0
        record = state.clusters[cluster]
        record.first_sender, record.n_senders = first, count - first
    return count


@helper
def _draw_choices(state: State, count: int) -> None:
    users = len(state.age) // len(state.envs)
    for user in state.senders[:count]:
        if state.sending[user] < 0:
            state.sending[user] = -state.sending[user]
        else:
            params = state.envs[user // users]
            luck = draw(params.key, CHOICES, params.slot * users + user % users)
            state.sending[user] = 1 + int(luck * params.choices)


@helper
def resolve(state: State) -> None:
    """After this, `state.delivered` says who delivered."""
    (num_envs, clusters, size), everyone = shape_of(state), len(state.age)
    call_hooks(state, hooks.DELIVERS, 0, everyone)
    call_hooks(state, hooks.LOSES, 0, everyone)
    _grow_older(state.age, state.delivered)
    _start_waiting(state)
    decides_collisions = has_hook(state, hooks.DELIVERS)
    capacity = size if decides_collisions else state.envs[0].capacity
    for env in range(num_envs):
        params, anyone = state.envs[env], 0
        for cluster in members(env, clusters):
            record = state.clusters[cluster]
            record.heard = GARBLED if record.n_senders else IDLE
            record.has_collision = record.n_senders > capacity
            if record.n_senders and not record.has_collision:
                _deliver(state, params, cluster, env * clusters * size, decides_collisions)
            anyone += record.n_senders
        params.passive_age = params.passive_age + 1 if anyone else 1
        params.slot += 1
    if has_hook(state, hooks.ACKNOWLEDGES):
        _acknowledge(state)
    call_hooks(state, hooks.END, 0, everyone)
    call_hooks(state, hooks.COST, 0, everyone)


@helper
def _start_waiting(state: State) -> None:
    _count_slot(state.since_attempt, state.fresh)
    ranks = sender_ranks(state, 0, len(state.clusters) - 1)
    for place in range(state.gaps.shape[1] - 1, -1, -1):
        for rank in ranks:
            user = sender_at(state, rank)
            newer = state.gaps[user, place - 1] if place else state.since_attempt[user] - 1
            state.gaps[user, place] = newer
    for rank in ranks:
        state.since_attempt[sender_at(state, rank)] = 1
    if state.envs[0].choices > 1:
        for rank in ranks:
            user = sender_at(state, rank)
            state.last_choice[user] = state.sending[user] - 1


@helper
def _deliver(state: State, params: Any, cluster: int, first_user: int, by_extension: bool) -> None:
    record = state.clusters[cluster]
    for rank in sender_ranks(state, cluster, cluster):
        user = sender_at(state, rank)
        if by_extension and state.extra[user, hooks.HAS_COLLIDED]:
            record.has_collision = True
        elif gets_through(state, params, params.slot, user, user - first_user):
            # A delivery never makes the receiver's copy older.
            state.age[user] = min(state.age[user], state.packet_age[user] + 1)
            state.delivered[user] = True
            record.heard = DELIVERY


@helper
def gets_through(state: State, params: Any, slot: int, user: int, index: int) -> Any:
    """Whether a sender that does not collide delivers. `index` is its number in its environment.

    The answer depends on the slot alone, so training can also ask it of one that did collide.
    """
    if len(state.workspace) and state.extra[user, hooks.IS_LOST]:
        return False
    return not (state.erasure[user] and _has_bad_link(state, params, slot, user, index))


@helper
def _has_bad_link(state: State, params: Any, slot: int, user: int, index: int) -> Any:
    """Gilbert and Elliott's link. It looks back for the last slot in which the state was drawn."""
    is_bad = state.link[user] & 1
    for earlier in range(slot, state.link[user] >> 1, -1):
        luck = draw(params.key, LINKS, earlier * params.n_users + index)
        keeps = params.burst if earlier else 0.0  # it starts in its steady state
        if luck >= keeps:
            is_bad = 1 if luck - keeps < (1 - keeps) * state.erasure[user] else 0
            break
    state.link[user] = 2 * slot + is_bad
    return is_bad


@helper
def _acknowledge(state: State) -> None:
    _grow_older(state.known_age, state.acknowledged)
    call_hooks(state, hooks.ACKNOWLEDGES, 0, len(state.age))
    for rank in sender_ranks(state, 0, len(state.clusters) - 1):
        user = sender_at(state, rank)
        if state.delivered[user] and not state.extra[user, hooks.IS_UNTOLD]:
            state.known_age[user] = min(state.known_age[user], state.packet_age[user] + 1)
            state.acknowledged[user] = True


@long_loop
def _grow_older(age: Ints, delivered: Flags) -> None:
    for user in range(len(age)):
        age[user] += age[user] > 0
    for user in range(len(age)):
        delivered[user] = False


@long_loop
def _count_slot(since_attempt: Ints, fresh: Flags) -> None:
    for user in range(len(fresh)):
        since_attempt[user] += 1
    for user in range(len(fresh)):
        fresh[user] = False


@long_loop
def _clear_where_empty(values: Array, age: Ints) -> None:
    for user in range(len(age)):
        values[user] = values[user] if age[user] else 0
