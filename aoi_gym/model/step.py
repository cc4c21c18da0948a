"""What happens in a slot. A caller goes through it in this order:

1. `begin_slot`: packets arrive.
2. The users act: `clear_senders`, and then `set_sending` for each.
3. `step`: the channel delivers, and the ages grow.
4. The cost is read; see `cost`.
"""

from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.model.randomness import draw
from aoi_gym.model.state import State

#: The purposes of a copy's random draws. A new one goes last, so that the others stay as they are.
ERASURES, START_AGES, START_MEMORY, COINS, NEXT_EPISODE, ARRIVALS, START_PACKETS = range(7)
#: What a cluster's slot sounds like.
IDLE, DELIVERY, GARBLED = range(3)


@helper
def begin_slot(state: State, copy: int) -> None:
    network, (_, clusters, size) = state.networks[copy], state.users.shape
    if not network.has_arrivals:
        return
    key, position = network.key, network.slot * clusters * size
    for cluster in range(clusters):
        for index in range(size):
            user = state.users[copy, cluster, index]
            user.packet_age = 0 if arrives(key, position, user.arrival) else user.packet_age + 1
            position += 1


@helper
def arrives(key: Any, position: int, arrival: float) -> Any:
    """`position` counts through the users, slot by slot."""
    return draw(key, ARRIVALS, position) < arrival


@helper
def clear_senders(state: State, copy: int, cluster: int) -> None:
    state.clusters[copy, cluster].n_senders = 0


@helper
def set_sending(state: State, copy: int, cluster: int, user: int, sends: Any) -> None:
    """A silent user is written too, and then overwritten: a branch would be mispredicted."""
    record = state.clusters[copy, cluster]
    state.senders[copy, cluster, record.n_senders] = user
    record.n_senders += sends


@helper
def step(state: State, copy: int) -> None:
    """Play the slot. Those who delivered have it as their `last_delivery`."""
    network, is_idle = state.networks[copy], True
    slot = network.slot
    for cluster in range(state.users.shape[1]):
        senders = state.clusters[copy, cluster].n_senders
        heard = GARBLED if senders else IDLE
        for rank in range(senders):
            index = state.senders[copy, cluster, rank]
            user = state.users[copy, cluster, index]
            _push(state.gaps[copy, cluster, index], slot - user.last_attempt)
            user.last_attempt = slot
            if delivers(network, cluster, user, senders, rank):
                user.received = slot - user.packet_age
                user.last_delivery = slot
                heard = DELIVERY
        state.clusters[copy, cluster].heard = heard
        is_idle &= senders == 0
    if is_idle:
        network.last_idle = slot
    network.slot = slot + 1


@helper
def delivers(network: Any, cluster: int, user: Any, senders: int, rank: int) -> Any:
    """Whether the `rank`-th of a cluster's `senders` gets through in the network's slot.

    It changes nothing, so training can also ask what would have been with one sender fewer.
    """
    if senders > 1:
        return False
    return not is_erased(network.key, network.slot * network.n_clusters + cluster, user.erasure)


@helper
def is_erased(key: Any, position: int, erasure: float) -> Any:
    """`position` counts through the clusters, slot by slot."""
    return erasure > 0 and draw(key, ERASURES, position) < erasure


@helper
def _push(gaps: Any, newest: int) -> None:
    for place in range(len(gaps) - 1, 0, -1):
        gaps[place] = gaps[place - 1]
    if len(gaps):
        gaps[0] = newest
