"""Turns deliveries, and idle slots, into counts of the ages at which they came."""

import math

import numpy as np

from aoi_gym.channel.rule import newest_packet
from aoi_gym.compiler.jit import kernel
from aoi_gym.model.scenario import MAX_MOMENT
from aoi_gym.support.arrays import Array, Bits, Floats, Ints, Keys

#: Lower ages are counted one by one; higher ones go to power sums and logarithmic bins.
SHORT = 1024
BINS_PER_DOUBLING = 64
LONG_BINS = 32 * BINS_PER_DOUBLING
#: Powers 0 to 2(z + 1): enough for every moment and for the variance of a gap's cost.
POWERS = 2 * (MAX_MOMENT + 1) + 1
#: What is counted: the age that a gap ends at, that again with its weight squared, and the age
#: that the next gap starts above. The paper's model needs only the first.
ENDS, SQUARED, STARTS = range(3)


@kernel
def _add(age: int, weight: float, run: int, kind: int, sums: Floats, histogram: Floats) -> None:
    term = weight
    for power in range(POWERS):
        sums[run, kind, power] += term
        term *= age
    place = age
    if age >= SHORT:
        place = SHORT + min(int(math.log2(age / SHORT) * BINS_PER_DOUBLING), LONG_BINS - 1)
    histogram[kind, 0, place] += weight
    histogram[kind, 1, place] += weight * age


@kernel
def add_open_gaps(ages: Ints, weights: Floats, sums: Floats, histogram: Floats) -> None:
    for run in range(ages.shape[0]):
        for user in range(ages.shape[1]):
            _add(ages[run, user], weights[user], run, ENDS, sums, histogram)


@kernel
def count_attempt_gaps(sending: Bits, slot: int, last: Ints, counts: Ints) -> None:
    """The last count takes every longer gap."""
    for user, sends in enumerate(sending.reshape(-1)):
        if sends:
            counts[min(slot - last[user], len(counts) - 1)] += last[user] >= 0
            last[user] = slot


@kernel
def close_gaps(
    slots: Array,
    users: Array,
    ends: Ints,
    start: int,
    known: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    """For events that each set an age of weight 1 back to 1."""
    for run in range(len(ends)):
        own, squared, counted = known[run], squares[run], counts[run, ENDS]
        event, end = np.uint64(ends[run - 1] if run else 0), np.uint64(ends[run])
        while event < end:
            age = 0
            while event < end:  # long gaps are handled outside, so that this stays in registers
                user, slot = np.uint32(users[event]), start + slots[event]
                age, own[user], event = slot - own[user], slot, event + np.uint64(1)
                squared[user] += age * age
                if age >= SHORT:
                    break
                counted[np.uint64(age)] += 1
            if age >= SHORT:
                _add(age, 1.0, run, ENDS, sums, histogram)
                longest[run] = max(longest[run], age)


@kernel
def close_lone_gaps(
    slots: Array,
    users: Array,
    ends: Ints,
    start: int,
    known: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    """`close_gaps` for the one passive user, whose state fits in registers: twice as fast."""
    for run in range(len(ends)):
        last, squared, counted = known[run, 0] - start, 0, counts[run, ENDS]
        for event in range(np.uint64(ends[run - 1] if run else 0), np.uint64(ends[run])):
            age, last = slots[event] - last, np.int64(slots[event])
            squared += age * age
            if age < SHORT:
                counted[np.uint64(age)] += 1
            else:
                _add(age, 1.0, run, ENDS, sums, histogram)
                longest[run] = max(longest[run], age)
        known[run, 0], squares[run, 0] = start + last, squares[run, 0] + squared


@kernel
def close_weighted_gaps(
    slots: Array,
    users: Array,
    ends: Ints,
    start: int,
    known: Ints,
    squares: Floats,
    counts: Floats,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
    keys: Keys,
    weights: Floats,
    arrival: Floats,
    born: Ints,
    checked: Ints,
    deliveries: Ints,
) -> None:
    """For deliveries of packets that have an age of their own, by users that differ."""
    for run in range(len(ends)):
        for event in range(ends[run - 1] if run else 0, ends[run]):
            user, slot = np.int64(users[event]), start + slots[event]
            deliveries[run, user] += 1
            packet = newest_packet(
                keys[run],
                slot,
                user,
                len(weights),
                arrival[user],
                checked[run, user],
                born[run, user],
            )
            born[run, user], checked[run, user] = packet, slot
            if packet == known[run, user]:
                continue
            end, weight, known[run, user] = slot - known[run, user], weights[user], packet
            squares[run, user] += float(end) * end - float(slot - packet) * (slot - packet)
            longest[run] = max(longest[run], end)
            for kind in range(3):
                age = slot - packet if kind == STARTS else end
                share = weight * weight if kind == SQUARED else weight
                if age < SHORT:
                    counts[run, kind, age] += share
                else:
                    _add(age, share, run, kind, sums, histogram)
