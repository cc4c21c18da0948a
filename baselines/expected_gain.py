"""Without feedback, act on the age that one expects to have."""

import math

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import LONGEST_WAIT, ZERO_TO_ONE, range_around_gap

EXPECTED_AGE, LAST_PACKET_AGE = range(2)


@rule(memory=2)
def expected_gain(
    user: User,
    threshold: float = tuned(range_around_gap, (0.01, LONGEST_WAIT)),
    success: float = tuned(Range(0.2, 1.0, start=0.6, coarseness=4), ZERO_TO_ONE),
    steepness: int = tuned(Range(2, 64, start=11, coarseness=16), (1, 1000)),
) -> float:
    """Send with probability (expected gain·√(weight·(1−erasure)) / `threshold`)^`steepness`.

    A user takes an attempt on a good link to deliver with probability `success`.
    """
    memory, link = user.memory, 1 - user.erasure
    if user.fresh:
        memory[EXPECTED_AGE] = user.since_attempt + user.packet_age
    else:
        if user.since_attempt == 1:
            expected_fall = success * link * (memory[EXPECTED_AGE] - memory[LAST_PACKET_AGE])
            memory[EXPECTED_AGE] -= expected_fall
        memory[EXPECTED_AGE] += 1
    memory[LAST_PACKET_AGE] = user.packet_age
    gain = max(memory[EXPECTED_AGE] - user.packet_age, 0.0) * math.sqrt(user.weight * link)
    return min(gain / threshold, 1.0) ** steepness
