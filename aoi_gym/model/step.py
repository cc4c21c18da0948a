"""What happens in a slot. A caller goes through it in this order:

1. `begin_slot`: packets arrive, users leave and join, and newcomers replace others.
2. The users act, by setting `state.sending`.
3. `step`: the links change, the channel delivers, and the ages grow.
4. The cost is read; see `cost`.

An extension's methods are called where `call_hooks` stands.
"""

from typing import Any

from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.model import hooks
from aoi_gym.model.hooks import call_hooks, has_hook
from aoi_gym.model.randomness import bits, draw, uniform
from aoi_gym.model.sizes import drawn_size, has_empty_seats, set_size
from aoi_gym.model.state import State, forget, members, shape_of
from aoi_gym.support.arrays import Array, Bits, Flags, Floats, Ints

#: The purposes of a copy's random draws. A new one goes last, so that the others stay as they are.
ERASURES, START_AGES, START_MEMORY, COINS, NEXT_EPISODE, ARRIVALS, START_PACKETS = range(7)
LINKS, CHURN, NEWCOMERS, RESTARTS, EXTENSIONS, RESIZES, SIZES = range(7, 14)
#: What a cluster's slot sounds like.
IDLE, DELIVERY, GARBLED = range(3)


@helper
def begin_slot(state: State) -> None:
    if state.networks[0].has_arrivals:
        _bring_packets(state)
    if state.networks[0].churn:
        _bring_newcomers(state)
    if has_empty_seats(state.networks[0]):
        draw_sizes(state, state.networks[0].resize)
    call_hooks(state, hooks.BEGIN, 0, len(state.age))


@helper
def _bring_packets(state: State) -> None:
    users = len(state.age) // len(state.networks)
    for copy in range(len(state.networks)):
        network, first = state.networks[copy], copy * users
        packet_ages = state.packet_age[first : first + users]
        _let_packets_arrive(packet_ages, state.arrival[first:], network.key, network.slot * users)
    if has_empty_seats(state.networks[0]):
        _clear_where_empty(state.packet_age, state.age)


@helper
def draw_sizes(state: State, probability: float) -> None:
    """Each cluster draws its size anew with this probability."""
    copies, clusters, _ = shape_of(state)
    for copy in range(copies):
        network = state.networks[copy]
        for place, cluster in enumerate(members(copy, clusters)):
            position = network.slot * clusters + place
            if draw(network.key, RESIZES, position) < probability:
                key = bits(bits(network.key, SIZES), position)
                set_size(state, copy, cluster, drawn_size(network, uniform(key, 0)), bits(key, 1))


@helper
def _bring_newcomers(state: State) -> None:
    copies, clusters, size = shape_of(state)
    users = clusters * size
    for copy in range(copies):
        network = state.networks[copy]
        for user in range(users):
            position = network.slot * users + user
            if (
                draw(network.key, CHURN, position) < network.churn
                and state.age[copy * users + user]
            ):
                own_key = bits(bits(network.key, NEWCOMERS), position)
                _replace(state, copy * users + user, 2 * size, own_key)


@helper
def _replace(state: State, user: int, most_gain: int, key: Any) -> None:
    """The newcomer keeps the link and the packet. Its past is drawn, so it tells of no phase."""
    forget(state, user)
    gain = 1 + int(uniform(key, 0) * most_gain)
    state.age[user] = state.packet_age[user] + gain
    state.since_attempt[user] = 1 + int(uniform(key, 1) * gain)  # a delivery was an attempt
    for place in range(state.gaps.shape[1]):
        state.gaps[user, place] = 1 + int(uniform(key, 2 + place) * most_gain)


@long_loop
def _let_packets_arrive(packet_ages: Ints, arrival: Floats, key: Any, position: int) -> None:
    for user in range(len(packet_ages)):
        has_new_packet = arrives(key, position + user, arrival[user])
        packet_ages[user] = 0 if has_new_packet else packet_ages[user] + 1


@helper
def arrives(key: Any, position: int, arrival: float) -> Any:
    """`position` counts through a copy's users, slot by slot."""
    return draw(key, ARRIVALS, position) < arrival


@helper
def step(state: State) -> None:
    """Play the slot in every copy. `state.delivered` then says who delivered."""
    screen_attempts(state)
    resolve(state)


@helper
def screen_attempts(state: State) -> None:
    """The first half of `step`, after which `state.sending` holds the attempts that happen."""
    if has_empty_seats(state.networks[0]):
        _clear_where_empty(state.sending, state.age)
    call_hooks(state, hooks.MAY_SEND, 0, len(state.age))


@helper
def resolve(state: State) -> None:
    """The second half."""
    copies, clusters, size = shape_of(state)
    is_extended = has_hook(state, hooks.DELIVERS)
    call_hooks(state, hooks.DELIVERS, 0, len(state.age))
    if state.gaps.shape[1]:
        _remember_gaps(state.gaps, state.since_attempt, state.sending)
    if state.networks[0].burst:
        _change_links(state)
    _grow_older(state.age, state.since_attempt, state.sending, state.delivered, state.fresh)
    for copy in range(copies):
        network, anyone = state.networks[copy], 0
        position = network.slot * clusters  # counts through a copy's clusters, for their draws
        for cluster in members(copy, clusters):
            record = state.clusters[cluster]
            record.n_senders = senders = _count(state.sending[cluster * size :], size)
            record.heard = GARBLED if senders else IDLE
            record.has_collision = not is_extended and senders > most_senders(network)
            if senders and not record.has_collision:
                _deliver(state, network, cluster, size, position)
            position += 1
            anyone += senders
        network.passive_age = network.passive_age + 1 if anyone else 1
        network.slot += 1
    call_hooks(state, hooks.END, 0, len(state.age))
    call_hooks(state, hooks.COST, 0, len(state.age))


@long_loop
def _change_links(state: State) -> None:
    """Gilbert and Elliott's link. One draw says whether it keeps its state, and if not, the new."""
    users = len(state.age) // len(state.networks)
    for copy in range(len(state.networks)):
        network = state.networks[copy]
        key, position = bits(network.key, LINKS), network.slot * users
        keeps = network.burst if network.slot else 0.0  # it starts in its steady state
        is_bad, erasure = state.link_is_bad[copy * users :], state.erasure[copy * users :]
        for user in range(users):
            luck = uniform(key, position + user)
            turns_bad = luck - keeps < (1 - keeps) * erasure[user]
            is_bad[user] = is_bad[user] if luck < keeps else turns_bad


@helper
def _deliver(state: State, network: Any, cluster: int, size: int, position: int) -> None:
    record = state.clusters[cluster]
    record.last_sender = user = cluster * size + _last(state.sending[cluster * size :], size)
    for rank in range(record.n_senders):
        while not state.sending[user]:
            user -= 1
        if has_hook(state, hooks.DELIVERS) and not state.extra[user, hooks.PASSES]:
            record.has_collision = True
        elif has_good_link(state, network, position, user, rank):
            state.age[user] = state.packet_age[user] + 1
            state.delivered[user] = True
            record.heard = DELIVERY
        user -= 1


@helper
def most_senders(network: Any) -> Any:
    """With more senders than this in a cluster, none delivers."""
    return network.capacity


@helper
def has_good_link(state: State, network: Any, position: int, user: int, rank: int) -> Any:
    """For the `rank`-th sender of the cluster at `position`.

    It changes nothing, so training can also ask what would have been with one sender fewer.
    """
    if network.burst:
        return not state.link_is_bad[user]
    if has_hook(state, hooks.DELIVERS):  # any number may get through, so each has a draw of its own
        position = position * network.cluster_size + user % network.cluster_size
    else:
        position = position * network.capacity + rank
    return not is_erased(network.key, position, state.erasure[user])


@helper
def is_erased(key: Any, position: int, erasure: float) -> Any:
    return erasure > 0 and draw(key, ERASURES, position) < erasure


@long_loop
def _clear_where_empty(values: Array, age: Ints) -> None:
    for user in range(len(age)):
        values[user] = values[user] if age[user] else 0


@long_loop
def _count(sending: Bits, size: int) -> int:
    senders = 0
    for user in range(size):
        senders += sending[user]
    return senders


@long_loop
def _last(sending: Bits, size: int) -> int:
    """It looks at every user, since stopping at the sender is a branch that is mispredicted."""
    last = 0
    for user in range(size):
        last = max(last, user * sending[user])
    return last


@long_loop
def _grow_older(
    age: Ints, since_attempt: Ints, sending: Bits, delivered: Flags, fresh: Flags
) -> None:
    for user in range(len(age)):
        age[user] += age[user] > 0
        since_attempt[user] = 1 if sending[user] else since_attempt[user] + 1
    for user in range(len(age)):
        delivered[user] = fresh[user] = False


@helper
def _remember_gaps(gaps: Ints, since_attempt: Ints, sending: Bits) -> None:
    for user in range(len(sending)):
        if sending[user]:
            for place in range(gaps.shape[1] - 1, 0, -1):
                gaps[user, place] = gaps[user, place - 1]
            gaps[user, 0] = since_attempt[user]
