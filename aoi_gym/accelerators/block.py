"""A stretch of slots, into which an accelerator enters attempts, and what came of them.

This restates the model's step for whole blocks of slots: a lone sender delivers unless it is
erased. It is many times as fast, as `benchmarks/accelerator_speed.py` shows, because no user is
looked at between its attempts. It holds only for the scenario fields in `COVERS`.
"""

from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np
from numpy.lib.stride_tricks import as_strided

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.engine.outcome import COUNTED_GAPS, Events, Outcome
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.step import arrives, is_erased
from aoi_gym.support.arrays import Array, Bits, Floats, Ints, Keys

COVERS = WIDE_MODEL
# A block should fit the processor's second-level cache.
_BLOCK_CELLS = 2**17
_BITS = np.arange(256)[:, None] >> np.arange(8) & 1
#: For each byte, the places of its set bits (then padding), packed two to a word, and their count.
_SET_PLACES = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint32).view(np.uint64)
_SET_COUNTS = _BITS.sum(axis=1).astype(np.uint64)


@dataclass(frozen=True)
class Block:
    """Attempts by (run, cluster, slot), from slot `start` on.

    A cell is a packed counter. An attempt by user n adds `one_sender + n` to it, so that one
    addition both counts the senders and names a lone one.
    """

    start: int
    cells: Array
    one_sender: int
    #: For an accelerator that counts the gaps between each user's attempts.
    attempt_gaps: Ints

    @classmethod
    def silent(cls, scenario: Scenario, runs: int, start: int, slots: int) -> "Block":
        kind, one_sender = (np.int32, 2**20) if scenario.cluster_size <= 1000 else (np.int64, 2**40)
        cells = np.zeros((runs, scenario.n_clusters, slots), dtype=kind)
        return cls(start, cells, one_sender, np.zeros(COUNTED_GAPS, np.int64))

    @property
    def slots(self) -> int:
        return int(self.cells.shape[2])


class Accelerator(Protocol):
    """Enters a policy's attempts into consecutive blocks."""

    def fill(self, block: Block) -> None: ...


class BlockSource:
    """Plays an accelerator from the packets and the keys of `start`."""

    def __init__(self, accelerator: Accelerator, start: Channel) -> None:
        scenario, (runs, clusters, size) = start.scenario, start.shape
        self._accelerator, self._scenario, self._keys = accelerator, scenario, start.keys
        # Every block visits every user once, so it must be long enough to hold their attempts.
        self.block_slots = max(_BLOCK_CELLS // (runs * clusters), 16 * size)
        self._now = self._room = 0
        self._erasure, self._arrival = (
            scenario.users.erasure,
            start.state.arrival[: clusters * size],
        )
        #: The slot in which each user's newest packet arrived, as of the slot `_checked`.
        self._born = -start.state.packet_age.reshape(runs, -1)
        self._checked = np.zeros_like(self._born)

    def play(self, slots: int) -> Outcome:
        block = Block.silent(self._scenario, len(self._keys), self._now, slots)
        self._accelerator.fill(block)
        if slots > self._room:
            self._make_room(block)
        deliveries, idle = self._deliveries, self._idle
        attempts, collisions = _resolve(
            block.cells,
            block.one_sender.bit_length() - 1,
            block.start,
            self._keys,
            self._erasure,
            self._scenario.erasure != 0,
            self._flags,
            self._flags.view(np.uint64),
            deliveries,
            self._delivery_pairs,
            self._idle_pairs,
            idle.ends,
        )
        for events in (deliveries, idle):
            events.firsts[1:] = events.ends[:-1]
        if self._scenario.has_arrivals:
            packets = (self._keys, self._arrival, self._born, self._checked)
            _find_packet_ages(deliveries, block.start, *packets)
        self._now += slots
        return Outcome(deliveries, idle, attempts, collisions, block.attempt_gaps, np.zeros((0, 0)))

    def _make_room(self, block: Block) -> None:
        """Once, since fresh memory costs as much as filling it does."""
        runs, self._room = len(block.cells), block.slots
        self._flags = np.empty((2, -(-block.slots // 8) * 8), dtype=np.uint8)
        self._deliveries, self._idle = (
            Events(
                slots=np.empty(most + 16, np.int32),
                users=np.zeros(most + 16, np.int32),
                firsts=np.zeros(runs, np.int64),
                ends=np.empty(runs, np.int64),
                new_ages=np.zeros(most, np.int64),
                delivered=np.ones(most, np.bool_),
            )
            for most in (block.cells.size, runs * block.slots)
        )
        self._delivery_pairs = _in_pairs(self._deliveries.slots)
        self._idle_pairs = _in_pairs(self._idle.slots)


@kernel
def _find_packet_ages(
    deliveries: Events, start: int, keys: Keys, arrival: Floats, born: Ints, checked: Ints
) -> None:
    """Looks back from each delivery for the user's newest packet."""
    for run in range(len(keys)):
        for event in range(deliveries.firsts[run], deliveries.ends[run]):
            user, now = deliveries.users[event], start + deliveries.slots[event]
            for slot in range(now, checked[run, user], -1):
                if arrives(keys[run], slot * len(arrival) + user, arrival[user]):
                    born[run, user] = slot
                    break
            checked[run, user] = now
            deliveries.new_ages[event] = now - born[run, user]


@helper
def _list_places(flags: Bits, words: Keys, length: int, pairs: Keys, first: int) -> Any:
    """Append the places of the set flags, and return the list's new length.

    Eight at a time and with no branch, which is three times as fast as one by one. `words` are the
    flags in eights, and `pairs` is `_in_pairs` of the list.
    """
    for place in range(length, -(-length // 8) * 8):
        flags[place] = 0
    count = np.uint64(first)
    for word in range(-(-length // 8)):
        byte = (words[word] * np.uint64(0x0102040810204080)) >> np.uint64(56)
        for pair in range(4):
            places = _SET_PLACES[byte, pair] + np.uint64(word) * np.uint64(0x0000000800000008)
            pairs[count + np.uint64(2 * pair)] = places
        count += _SET_COUNTS[byte]
    return np.int64(count)


def _in_pairs(places: Array) -> Keys:
    """Overlapping words, so that two places can be written wherever the list has got to."""
    return as_strided(places[:2].view(np.uint64), (len(places) - 1,), (4,))


@long_loop
def _scan(row: Array, shift: int, is_lone: Bits, is_idle: Bits) -> tuple[int, int]:
    """Marks a cluster's slots, and returns its attempts and collisions."""
    narrow = row.dtype.type  # narrow sums vectorise better
    narrow_shift, attempts, collisions = (
        narrow(shift) & (8 * row.itemsize - 1),
        narrow(0),
        narrow(0),
    )
    for place in range(len(row)):
        senders = np.int32(row[place] >> narrow_shift)
        attempts = narrow(attempts + senders)
        collisions = narrow(collisions + (senders > 1))
        is_idle[place] &= senders == 0
        is_lone[place] = senders == 1
    return attempts, collisions


@kernel
def _resolve(
    cells: Array,
    shift: int,
    start: int,
    keys: Keys,
    erasure: Floats,
    is_lossy: bool,
    flags: Bits,
    flag_words: Keys,
    deliveries: Events,
    delivery_pairs: Keys,
    idle_pairs: Keys,
    idle_ends: Ints,
) -> tuple[int, int]:
    runs, clusters, length = cells.shape
    is_lone, is_idle, slots, users = flags[0], flags[1], deliveries.slots, deliveries.users
    count = idle_count = attempts = collisions = 0
    for run in range(runs):
        for place in range(length):
            is_idle[place] = 1
        for cluster in range(clusters):
            row, first, first_user = cells[run, cluster], count, cluster * len(erasure)
            tried, collided = _scan(row, shift, is_lone, is_idle)
            attempts, collisions = attempts + tried, collisions + collided
            count = _list_places(is_lone, flag_words[0], length, delivery_pairs, first)
            for event in range(np.uint64(first), np.uint64(count)):
                users[event] = row[np.uint32(slots[event])] - (1 << shift) + first_user
            if is_lossy:
                lone, count = count, first
                for event in range(first, lone):
                    place, user = slots[event], users[event]
                    slots[np.uint64(count)], users[np.uint64(count)] = place, user
                    position = (start + place) * clusters + cluster
                    count += not is_erased(keys[run], position, erasure[user - first_user])
        idle_count = _list_places(is_idle, flag_words[1], length, idle_pairs, idle_count)
        deliveries.ends[run], idle_ends[run] = count, idle_count
    return attempts, collisions
