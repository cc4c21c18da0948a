"""Without feedback, act on the age that one expects to have."""

import math
from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, Real, Whole
from aoi_gym.baselines.tuned import TunedRule, range_around_gap
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

EXPECTED_AGE, LAST_PACKET_AGE = range(2)


@rule(memory=2)
def expected_gain(
    user: Any, threshold: Any = (1.0, 200.0), success: Any = (0.2, 1.0), steepness: Any = 12
) -> Any:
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


class ExpectedGain(TunedRule):
    """Send with probability (expected gain·√(weight·(1−erasure)) / `threshold`)^`steepness`.

    A user takes an attempt on a good link to deliver with probability `success`. What is not given
    is tuned.
    """

    rule = expected_gain
    parameters = {
        "threshold": Real(0.01, LONGEST_WAIT, range_around_gap),
        "success": Real(0, 1, Range(0.2, 1.0, start=0.6, coarseness=4)),
        "steepness": Whole(1, 1000, Range(2, 64, start=11, coarseness=16)),
    }
