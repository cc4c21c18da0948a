"""Turns blocks of attempts into counts of the gaps between deliveries, and between idle slots."""

import math

import numpy as np

from aoi_gym.arrays import Array, Bits, Floats, Ints
from aoi_gym.jit import inlined, kernel
from aoi_gym.scenario import MAX_MOMENT

#: Shorter gaps are counted by length; longer ones go to power sums and logarithmic bins.
SHORT = 1024
BINS_PER_DOUBLING = 64
LONG_BINS = 32 * BINS_PER_DOUBLING
#: Powers 0 to 2(z + 1): enough for every moment and for the variance of a gap's cost.
POWERS = 2 * (MAX_MOMENT + 1) + 1
_TILE_SLOTS = 2048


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
def _find(cells: Array, low: int, width: int, found: Array) -> int:
    """List the places of the cells in [low, low + width), without a branch to mispredict."""
    count = np.uint64(0)
    for place in range(len(cells)):
        found[count] = place
        count += np.uint64(np.uint64(cells[place] - low) < np.uint64(width))
    return int(count)


@kernel
def _close_gaps(
    cells: Array,
    ticket: int,
    start: int,
    found: Array,
    last: Ints,
    squares: Floats,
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
            squares[user] += float(length) * float(length)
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
    squares: Floats,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
    traffic: Ints,
) -> Array:
    """Tally deliveries, and (attempts, collisions) in `traffic`. Returns who was busy when."""
    runs, clusters, slots = cells.shape
    size = last.shape[1] // clusters
    shift = int(math.log2(ticket))
    busy = np.zeros((runs, slots), dtype=np.uint8)
    found = np.empty(_TILE_SLOTS + 1, dtype=np.uint32)
    for run in range(runs):
        for cluster in range(clusters):
            users = slice(cluster * size, (cluster + 1) * size)
            for first in range(0, slots, _TILE_SLOTS):
                tile = cells[run, cluster, first : first + _TILE_SLOTS]
                heard = busy[run, first : first + _TILE_SLOTS]
                attempts = collisions = 0
                for place in range(len(tile)):
                    senders = tile[place] >> shift
                    attempts += senders
                    collisions += senders > 1
                    heard[place] |= senders > 0
                traffic[0] += attempts
                traffic[1] += collisions
                count = _find(tile, ticket, ticket, found)
                if lost.size:
                    lone, count = count, 0
                    for place in found[:lone]:
                        found[count] = place
                        count += 1 - lost[run, cluster, first + place]
                length = _close_gaps(
                    tile,
                    ticket,
                    start + first,
                    found[:count],
                    last[run, users],
                    squares[run, users],
                    counts[run],
                    sums[run],
                    histogram,
                )
                longest[run] = max(longest[run], length)
    return busy


@kernel
def scan_idle_slots(
    busy: Array,
    start: int,
    last: Ints,
    squares: Floats,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    found = np.empty(_TILE_SLOTS + 1, dtype=np.uint32)
    for run in range(busy.shape[0]):
        for first in range(0, busy.shape[1], _TILE_SLOTS):
            tile = busy[run, first : first + _TILE_SLOTS]
            count = _find(tile, 0, 1, found)
            length = _close_gaps(
                tile,
                0,
                start + first,
                found[:count],
                last[run],
                squares[run],
                counts[run],
                sums[run],
                histogram,
            )
            longest[run] = max(longest[run], length)
