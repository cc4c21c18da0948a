"""The channel's rule: who delivers, and when packets arrive. Every path calls these.

Each copy of the channel has one 64-bit key, and all its randomness is a function of that key, a
purpose and a position. So a copy behaves the same alone, in a batch, after pickling, and on a path
that skips slots.
"""

from typing import Any

from aoi_gym.compiler.jit import allocating_kernel, helper
from aoi_gym.model.randomness import bits, uniform

ERASURES, START_AGES, START_MEMORY, COINS, NEXT_EPISODE, ARRIVALS, START_PACKETS = range(7)
#: What a cluster's slot sounds like.
IDLE, DELIVERY, GARBLED = range(3)


@helper
def outcome(senders: Any, erased: bool) -> int:
    return DELIVERY if senders == 1 and not erased else GARBLED if senders else IDLE


@allocating_kernel
def is_erased(key: Any, slot: int, cluster: int, clusters: int, erasure: float) -> bool:
    """Whether a lone sender with this chance of erasure would lose its packet."""
    return uniform(bits(key, ERASURES), slot * clusters + cluster) < erasure


@allocating_kernel
def arrives(key: Any, slot: int, user: int, users: int, arrival: float) -> bool:
    return uniform(bits(key, ARRIVALS), slot * users + user) < arrival


@helper
def newest_packet(
    key: Any, slot: int, user: Any, users: int, arrival: float, checked: int, born: int
) -> int:
    """The slot in which it arrived, given that this was `born` as of the slot `checked`."""
    while slot > checked and not arrives(key, slot, user, users, arrival):
        slot -= 1
    return slot if slot > checked else born
