"""One attempt in each private frame, at a random place in a window of it."""

import math

from aoi_gym import Range, Scenario, User, rule, tuned
from aoi_gym.baselines.ranges import (
    MEAN_PRIORITY,
    ZERO_TO_ONE,
    priority_of,
    range_around_gap,
    tilt_unless,
    usual_gap,
)
from aoi_gym.model.randomness import uniform

#: The slots until its next frame, and until its next attempt.
START, DUE = 1, 2


def _drift_range(scenario: Scenario) -> Range:
    """With less drift, users keep their phases through a whole run and the interval gets wide."""
    gap = usual_gap(scenario)
    return Range(0.006 * gap, 0.5 * gap, start=0.012 * gap, coarseness=16)


@rule(memory=3)
def jittered_frame(
    user: User,
    length: float = tuned(range_around_gap, (1.0, 1e7)),
    window: float = tuned(Range(1 / 16, 1.0, start=0.75, coarseness=2), ZERO_TO_ONE),
    drift: float = tuned(_drift_range, (0.0, 1e7)),
    tilt: float = tilt_unless("length"),
    _mean: float = MEAN_PRIORITY,
) -> float:
    """Frames of `length` slots, with the attempt uniform in the first `window` share of each.

    Each frame's start also moves by a normal step with a standard deviation of `drift` slots.
    """
    memory = user.memory
    memory[START] -= 1
    memory[DUE] -= 1
    if not (user.fresh or memory[DUE] <= 0):
        return False
    key, rate = int(user.draw * 2**53), priority_of(user, tilt, _mean)  # one draw seeds the others
    if user.fresh:
        memory[START] = uniform(key, 0) * length / rate
        memory[DUE] = math.floor(memory[START] + uniform(key, 1) * window * length / rate)
        if memory[DUE] > 0:
            return False
    normal = math.sqrt(-2 * math.log(1 - uniform(key, 2))) * math.cos(math.tau * uniform(key, 3))
    memory[START] += (length + drift * normal) / rate
    memory[DUE] = math.floor(memory[START] + uniform(key, 4) * window * length / rate)
    return True
