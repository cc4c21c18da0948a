"""Turns the events that reset an age into counts of the ages at which they came."""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.engine.outcome import Events
from aoi_gym.model.scenario import MAX_MOMENT
from aoi_gym.support.arrays import Floats, Ints

#: Lower ages are counted one by one; higher ones go to power sums and logarithmic bins.
SHORT = 1024
BINS_PER_DOUBLING = 64
LONG_BINS = 32 * BINS_PER_DOUBLING
#: Powers 0 to 2(z + 1): enough for every moment and for the variance of a gap's cost.
POWERS = 2 * (MAX_MOMENT + 1) + 1
#: What is counted: the age that a gap ends at, that again with its weight squared, and the age
#: that the next gap starts above. The paper's model needs only the first.
ENDS, SQUARED, STARTS = range(3)

#: A seat's users, one after another.
STAY = np.dtype(
    [
        ("slot", np.float64),  # at which the present one came, or else the window opened
        ("age_sum", np.float64),  # the seat's running sum of ages then
        ("squared_means", np.float64),  # of those that left: Σ slots stayed · (mean age)²
        ("is_empty", np.bool_),
        ("empty_slots", np.float64),  # before the present stay
    ],
    align=True,
)


@helper
def end_stay(stay: Any, slot: int, age_sum: float) -> None:
    if stay.is_empty:
        stay.empty_slots += slot - stay.slot
    elif slot > stay.slot:
        stay.squared_means += (age_sum - stay.age_sum) ** 2 / (slot - stay.slot)
    stay.slot, stay.age_sum = slot, age_sum


@helper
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
def close_gaps(
    events: Events,
    start: int,
    known: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    """For events that each set an age of weight 1 back to 1."""
    slots, users = events.slots, events.users
    for run in range(len(known)):
        own, squared, counted = known[run], squares[run], counts[run, ENDS]
        event, end = np.uint64(events.firsts[run]), np.uint64(events.ends[run])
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
    events: Events,
    start: int,
    known: Ints,
    squares: Ints,
    counts: Ints,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
) -> None:
    """`close_gaps` for the one passive user, whose state fits in registers: twice as fast."""
    slots = events.slots
    for run in range(len(known)):
        last, squared, counted = known[run, 0] - start, 0, counts[run, ENDS]
        for event in range(np.uint64(events.firsts[run]), np.uint64(events.ends[run])):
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
    events: Events,
    start: int,
    known: Ints,
    squares: Floats,
    counts: Floats,
    sums: Floats,
    histogram: Floats,
    longest: Ints,
    weights: Floats,
    deliveries: Ints,
    other_resets: Floats,
    stays: Any,
) -> None:
    """For ages that are set to any value, of users that differ."""
    for run in range(len(known)):
        for event in range(events.firsts[run], events.ends[run]):
            user, slot = np.int64(events.users[event]), start + events.slots[event]
            end, new_age, weight = slot - known[run, user], events.new_ages[event], weights[user]
            deliveries[run, user] += events.delivered[event]
            stay = stays[run, user]
            was_empty = stay.is_empty
            if was_empty:  # it had no age, and its running sum stood still
                squares[run, user] -= end
                end = 0
            if not events.delivered[event]:
                end_stay(stay, slot, (squares[run, user] + float(end) * end + slot) / 2)
                stay.is_empty = new_age == 0
            if new_age == end and not was_empty:
                continue
            if not events.delivered[event]:
                other_resets[0] += weight
                other_resets[1] += weight * end
            known[run, user] = slot - new_age
            squares[run, user] += float(end) * end - float(new_age) * new_age
            longest[run] = max(longest[run], end)
            for kind in range(3):
                age = new_age if kind == STARTS else end
                share = weight * weight if kind == SQUARED else weight
                if age < SHORT:
                    counts[run, kind, age] += share
                else:
                    _add(age, share, run, kind, sums, histogram)
