"""Turns blocks of attempts into counts of the gaps between deliveries, and between idle slots."""

import math

import numpy as np
from numpy.lib.stride_tricks import as_strided

from aoi_gym.arrays import Array, Bits, Floats, Ints
from aoi_gym.jit import inlined, kernel
from aoi_gym.scenario import MAX_MOMENT

#: Shorter gaps are counted by length; longer ones go to power sums and logarithmic bins.
SHORT = 1024
BINS_PER_DOUBLING = 64
LONG_BINS = 32 * BINS_PER_DOUBLING
#: Powers 0 to 2(z + 1): enough for every moment and for the variance of a gap's cost.
POWERS = 2 * (MAX_MOMENT + 1) + 1
# No longer than SHORT, so that a gap within a tile is always short.
_TILE_SLOTS = SHORT

_BITS = np.arange(256)[:, None] >> np.arange(8) & 1
#: For each byte, the places of its set bits (then padding), packed four to a word, and their count.
_SET_PLACES = np.argsort(1 - _BITS, axis=1, kind="stable").astype(np.uint16).view(np.uint64)
_SET_COUNTS = _BITS.sum(axis=1).astype(np.uint64)


@kernel
def add_gap(length: int, weight: float, sums: Floats, histogram: Floats) -> None:
    """Enter `weight` gaps in a run's power sums and in the pooled (count, total length) bins."""
    term = weight
    for power in range(POWERS):
        sums[power] += term
        term *= length
    place = length
    if length >= SHORT:
        place = SHORT + min(int(math.log2(length / SHORT) * BINS_PER_DOUBLING), LONG_BINS - 1)
    histogram[0, place] += weight
    histogram[1, place] += weight * length


@kernel
def add_open_gaps(lengths: Ints, weight: float, sums: Floats, histogram: Floats) -> None:
    for run in range(lengths.shape[0]):
        for length in lengths[run]:
            add_gap(length, weight, sums[run], histogram)


@kernel
def drain_counts(counts: Ints, sums: Floats, histogram: Floats, longest: Ints) -> None:
    for run in range(counts.shape[0]):
        for length in range(SHORT):
            if counts[run, length]:
                add_gap(length, float(counts[run, length]), sums[run], histogram)
                longest[run] = max(longest[run], length)
                counts[run, length] = 0


@kernel
def count_attempt_gaps(sending: Bits, slot: int, last: Ints, counts: Ints) -> None:
    """The last count takes every longer gap."""
    for user, sends in enumerate(sending.reshape(-1)):
        if sends:
            counts[min(slot - last[user], len(counts) - 1)] += last[user] >= 0
            last[user] = slot


@inlined
def _find(flags: Bits, length: int, found: Array) -> int:
    """List the places of the first `length` 0/1 flags that are set: eight at a time, no branch."""
    for place in range(length, -(-length // 8) * 8):
        flags[place] = 0
    words, count = flags.view(np.uint64), np.uint64(0)
    # Overlapping words, so that four places can be written wherever the list has got to.
    fours = as_strided(found.view(np.uint64), (len(found) - 3,), (2,))
    for word in range(-(-length // 8)):
        byte = (words[word] * np.uint64(0x0102040810204080)) >> np.uint64(56)
        base = np.uint64(word) * np.uint64(0x0008000800080008)
        fours[count] = _SET_PLACES[byte, 0] + base
        fours[count + np.uint64(4)] = _SET_PLACES[byte, 1] + base
        count += _SET_COUNTS[byte]
    return int(count)


@kernel
def _close_gaps(
    cells: Array,
    ticket: int,
    start: int,
    found: Array,
    last: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
) -> int:
    """End a gap at each found place, and return the longest that was too long to count."""
    longest, index, total = 0, np.uint64(0), np.uint64(len(found))
    while index < total:
        length = 0
        while index < total:
            place = found[index]
            user = np.uint64(cells[place] - ticket)
            length = start + place - last[user]
            last[user] = start + place
            squares[user] += length * length
            index += np.uint64(1)
            if length >= SHORT:
                break
            counts[np.uint64(length)] += 1
        if length >= SHORT:
            add_gap(length, 1.0, sums, histogram)
            longest = max(longest, length)
    return longest


@kernel
def scan_deliveries(
    cells: Array,
    lost: Array,
    ticket: int,
    start: int,
    last: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
    traffic: Ints,
) -> Array:
    """Tally deliveries, and (attempts, collisions) in `traffic`. Returns the idle slots."""
    runs, clusters, slots = cells.shape
    size = last.shape[1] // clusters
    shift = cells.dtype.type(math.log2(ticket)) & (8 * cells.itemsize - 1)
    idle = np.ones((runs, slots), dtype=np.uint8)
    lone, found = np.empty(_TILE_SLOTS, np.uint8), np.empty(_TILE_SLOTS + 8, np.uint16)
    for run in range(runs):
        for cluster in range(clusters):
            users = slice(cluster * size, (cluster + 1) * size)
            own = (last[run, users], squares[run, users], counts[run], sums[run], histogram)
            for first in range(0, slots, _TILE_SLOTS):
                tile = cells[run, cluster, first : first + _TILE_SLOTS]
                quiet = idle[run, first : first + _TILE_SLOTS]
                attempts = collisions = np.int32(0)
                for place in range(len(tile)):
                    senders = np.int32(tile[place] >> shift)
                    attempts = np.int32(attempts + senders)
                    collisions = np.int32(collisions + (senders > 1))
                    quiet[place] &= senders == 0
                    lone[place] = senders == 1
                traffic[0] += attempts
                traffic[1] += collisions
                if lost.size:
                    for place in range(len(tile)):
                        lone[place] &= not lost[run, cluster, first + place]
                places = found[: _find(lone, len(tile), found)]
                length = _close_gaps(tile, ticket, start + first, places, *own)
                longest[run] = max(longest[run], length)
    return idle


@kernel
def scan_idle_slots(
    idle: Bits,
    start: int,
    last: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    flags, found = np.empty(_TILE_SLOTS, np.uint8), np.empty(_TILE_SLOTS + 8, np.uint16)
    for run in range(idle.shape[0]):
        for first in range(0, idle.shape[1], _TILE_SLOTS):
            tile = idle[run, first : first + _TILE_SLOTS]
            for place in range(len(tile)):
                flags[place] = tile[place]
            count = _find(flags, len(tile), found)
            if count == 0:
                continue
            leading = start + first + found[0] - last[run, 0]
            if leading < SHORT:
                counts[run, leading] += 1
            else:
                add_gap(leading, 1.0, sums[run], histogram)
                longest[run] = max(longest[run], leading)
            within, previous = np.uint64(0), found[0]
            for place in found[1:count]:
                length, previous = np.uint64(place - previous), place
                counts[run, length] += 1
                within += length * length
            squares[run, 0] += leading * leading + np.int64(within)
            last[run, 0] = start + first + previous
