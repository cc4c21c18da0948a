"""A stretch of slots: a source enters the attempts, and the tally reads what came of them."""

from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from aoi_gym.channel.rule import DELIVERY, is_erased, outcome
from aoi_gym.compiler.jit import allocating_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Bits, Floats, Ints, Keys

#: A source may count the gaps between a user's attempts. The last count takes all longer ones.
COUNTED_GAPS = 1024
_BITS = np.arange(256)[:, None] >> np.arange(8) & 1
#: For each byte, the places of its set bits (then padding), packed two to a word, and their count.
_SET_PLACES = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint32).view(np.uint64)
_SET_COUNTS = _BITS.sum(axis=1).astype(np.uint64)


class Events(NamedTuple):
    """Run by run, and for any one user in the order of time."""

    #: Counted from the block's first slot.
    slots: Array
    users: Array
    #: Where each run's events end.
    ends: Ints


class Outcome(NamedTuple):
    deliveries: Events
    idle_slots: Events
    attempts: int
    collisions: int


@dataclass(frozen=True)
class Block:
    """Attempts by (run, cluster, slot), from slot `start` on.

    An attempt by user n adds `ticket + n` to its cell, so that one addition both counts the
    senders and names a lone one.
    """

    start: int
    cells: Array
    ticket: int

    @classmethod
    def silent(cls, scenario: Scenario, runs: int, start: int, slots: int) -> "Block":
        kind, ticket = (np.int32, 2**20) if scenario.cluster_size <= 1000 else (np.int64, 2**40)
        return cls(start, np.zeros((runs, scenario.n_clusters, slots), dtype=kind), ticket)

    @property
    def slots(self) -> int:
        return int(self.cells.shape[2])

    def record(self, step: int, sending: Bits) -> None:
        """Enter one slot of 0/1 decisions, a row per run."""
        _record(self.cells, self.ticket, step, sending)


class Referee:
    """Finds the outcome of each block in turn. The next one overwrites it."""

    def __init__(self, scenario: Scenario, keys: Keys) -> None:
        self._channel = (keys, scenario.users.erasure, scenario.erasure != 0)
        self._room = 0

    def outcome(self, block: Block) -> Outcome:
        if block.slots > self._room:
            self._make_room(block)
        shift, idle = block.ticket.bit_length() - 1, self._idle
        traffic = _resolve(
            block.cells,
            shift,
            block.start,
            *self._channel,
            self._flags,
            *self._deliveries,
            idle.slots,
            idle.ends,
        )
        return Outcome(self._deliveries, idle, *traffic)

    def _make_room(self, block: Block) -> None:
        """Once, since fresh memory costs as much as filling it does."""
        runs, self._room = len(block.cells), block.slots
        self._flags = np.empty((2, -(-block.slots // 8) * 8), dtype=np.uint8)
        self._deliveries, self._idle = (
            Events(
                np.empty(most + 16, np.int32),
                np.zeros(most + 16, np.int32),
                np.empty(runs, np.int64),
            )
            for most in (block.cells.size, runs * block.slots)
        )


class Source(Protocol):
    """Plays a policy over consecutive blocks."""

    def fill(self, block: Block) -> None: ...


@allocating_kernel
def _record(cells: Array, ticket: int, step: int, sending: Bits) -> None:
    runs, clusters, _ = cells.shape
    size = sending.shape[1] // clusters
    for run in range(runs):
        for cluster in range(clusters):
            cell = 0
            for user in range(size):
                cell += sending[run, cluster * size + user] * (ticket + user)
            cells[run, cluster, step] = cell


@allocating_kernel
def _list_places(flags: Bits, length: int, found: Array, first: int) -> Any:
    """Append the places of the set flags, and return the list's new length.

    Eight at a time and with no branch, which is three times as fast as one by one.
    """
    for place in range(length, -(-length // 8) * 8):
        flags[place] = 0
    words, count = flags.view(np.uint64), np.uint64(first)
    # Overlapping words, so that two places can be written wherever the list has got to.
    pairs = as_strided(found[:2].view(np.uint64), (len(found) - 1,), (4,))
    for word in range(-(-length // 8)):
        byte = (words[word] * np.uint64(0x0102040810204080)) >> np.uint64(56)
        for pair in range(4):
            places = _SET_PLACES[byte, pair] + np.uint64(word) * np.uint64(0x0000000800000008)
            pairs[count + np.uint64(2 * pair)] = places
        count += _SET_COUNTS[byte]
    return np.int64(count)


@allocating_kernel
def _resolve(
    cells: Array,
    shift: int,
    start: int,
    keys: Keys,
    erasure: Floats,
    is_lossy: bool,
    flags: Bits,
    slots: Array,
    users: Array,
    ends: Ints,
    idle_slots: Array,
    idle_ends: Ints,
) -> tuple[int, int]:
    runs, clusters, length = cells.shape
    clear, quiet, ticket = flags[0], flags[1], 1 << shift
    narrow_shift = cells.dtype.type(shift) & (8 * cells.itemsize - 1)
    count = idle_count = attempts = collisions = 0
    for run in range(runs):
        for place in range(length):
            quiet[place] = 1
        for cluster in range(clusters):
            row, first = cells[run, cluster], count
            tried = crowded = cells.dtype.type(0)  # narrow sums vectorise better
            for place in range(length):
                senders = np.int32(row[place] >> narrow_shift)
                tried = cells.dtype.type(tried + senders)
                crowded = cells.dtype.type(crowded + (senders > 1))
                quiet[place] &= senders == 0
                clear[place] = outcome(senders, False) == DELIVERY
            attempts, collisions = attempts + tried, collisions + crowded
            count = _list_places(clear, length, slots, first)
            offset = cluster * len(erasure)
            for event in range(np.uint64(first), np.uint64(count)):
                users[event] = row[np.uint32(slots[event])] - ticket + offset
            if is_lossy:
                found, count = count, first
                for event in range(first, found):
                    place, user = slots[event], users[event]
                    lost = is_erased(
                        keys[run], start + place, cluster, clusters, erasure[user - offset]
                    )
                    slots[np.uint64(count)], users[np.uint64(count)] = place, user
                    count += outcome(1, lost) == DELIVERY
        idle_count = _list_places(quiet, length, idle_slots, idle_count)
        ends[run], idle_ends[run] = count, idle_count
    return attempts, collisions
