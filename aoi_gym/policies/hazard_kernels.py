"""Event-driven play of table policies: draw the wait for each user's next attempt.

`hazard[k]` is −log P(no attempt in the first k slots), and it grows by `tail` a slot beyond the
table. Inverting it draws a wait of any length, so no tail is cut.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.arrays import Array, Floats, Ints, Keys
from aoi_gym.channel.splitmix import bits, uniform
from aoi_gym.jit import inlined, kernel

NEVER = 2**60
LOOKUP_SIZE = 2**14
_POOL_WORDS = 256
_TILE_SLOTS = 4096


@inlined
def _first_above(rising: Floats, level: float) -> int:
    low, high = 0, len(rising)
    while low < high:
        middle = (low + high) >> 1
        if rising[middle] > level:
            high = middle
        else:
            low = middle + 1
    return low


@inlined
def _next_index(hazard: Floats, tail: float, index: int, draw: float) -> int:
    """The table index of the next attempt, given none before `index`."""
    last = len(hazard) - 1
    budget = -math.log(1 - draw)
    if index <= last:
        budget += hazard[index - 1]
        if budget < hazard[last]:
            return _first_above(hazard, budget)
        budget -= hazard[last]
        index = last + 1
    return index + int(min(budget / tail, NEVER)) if tail > 0 else NEVER


@kernel
def _rare_gap(leftover: Floats, hazard: Floats, tail: float, key: Any, count: int) -> int:
    """A gap from the probability that the lookup table could not hold."""
    gap = 1 + _first_above(leftover, uniform(key, 2 * count))
    if gap <= len(leftover):
        return gap
    return _next_index(hazard, tail, gap, uniform(key, 2 * count + 1))


@kernel
def play_gaps(
    cells: Array,
    ticket: int,
    due: Ints,
    keys: Keys,
    lookup: Array,
    leftover: Floats,
    hazard: Floats,
    tail: float,
) -> None:
    """Users whose gaps are independent draws. `due` counts from the block's first slot."""
    runs, clusters, slots = cells.shape
    size = due.shape[2]
    tile = max(_TILE_SLOTS, 16 * size)
    words = np.empty(_POOL_WORDS, dtype=np.uint64)
    pool = words.view(np.uint16)
    one, pool_size = np.uint64(1), np.uint64(len(pool))
    for run in range(runs):
        common_key, rare_key = bits(keys[run], 0), bits(keys[run], 1)
        used, drawn, rare = pool_size, 0, 0
        for cluster in range(clusters):
            row = cells[run, cluster]
            for first in range(0, slots, tile):
                end = np.uint64(min(first + tile, slots))
                for user in range(size):
                    slot = np.uint64(due[run, cluster, user])
                    while slot < end:
                        if used == pool_size:
                            for word in range(_POOL_WORDS):
                                words[word] = bits(common_key, drawn + word)
                            used, drawn = np.uint64(0), drawn + _POOL_WORDS
                        gap = one
                        while slot < end and used < pool_size and gap:
                            row[slot] += ticket + user
                            gap = np.uint64(lookup[pool[used] & np.uint16(LOOKUP_SIZE - 1)])
                            used += one
                            slot += gap
                        if not gap:
                            slot += np.uint64(_rare_gap(leftover, hazard, tail, rare_key, rare))
                            rare += 1
                    due[run, cluster, user] = slot
    due -= slots


@kernel
def first_attempts(ages: Ints, draws: Floats, hazard: Floats, tail: float) -> Ints:
    due = np.empty_like(ages)
    for user in range(len(ages)):
        due[user] = _next_index(hazard, tail, ages[user], draws[user]) - ages[user]
    return due


@kernel
def play_ages(
    cells: Array,
    lost: Array,
    ticket: int,
    due: Ints,
    delivered: Ints,
    keys: Keys,
    hazard: Floats,
    tail: float,
) -> None:
    """Users whose table is indexed by their own age, which only their own attempts can reset."""
    runs, clusters, slots = cells.shape
    size = due.shape[2]
    # A calendar: a linked list of the users due in each slot.
    head, link = np.empty(slots, dtype=np.int32), np.empty(size, dtype=np.int32)
    for run in range(runs):
        drawn = 0
        for cluster in range(clusters):
            head[:] = -1
            for user in range(size):
                slot = due[run, cluster, user]
                if slot < slots:
                    link[user], head[slot] = head[slot], user
            for slot in range(slots):
                user = head[slot]
                if user >= 0 and link[user] < 0 and not (lost.size and lost[run, cluster, slot]):
                    delivered[run, cluster, user] = slot
                while user >= 0:
                    cells[run, cluster, slot] += ticket + user
                    last, following = delivered[run, cluster, user], link[user]
                    draw = uniform(keys[run], drawn)
                    again = last + _next_index(hazard, tail, slot - last + 1, draw)
                    due[run, cluster, user] = again
                    if again < slots:
                        link[user], head[again] = head[again], user
                    user, drawn = following, drawn + 1
    due -= slots
    delivered -= slots
