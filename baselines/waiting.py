"""Rules that keep silent for a while and then transmit with a fixed probability."""

import math

from aoi_gym import Range, Scenario, User, rule, tuned
from aoi_gym.baselines.ranges import (
    LONGEST_WAIT,
    MEAN_PRIORITY,
    PROBABILITY,
    THRESHOLD,
    ZERO_TO_ONE,
    priority_of,
    tilt_unless,
    usual_gap,
)
from aoi_gym.model.timescales import usual_timescale

SENT_PACKET_AGE, LAST_PACKET_AGE = 1, 2


def _wait_range(scenario: Scenario) -> Range:
    gap = usual_gap(scenario)
    longest = math.ceil(4 * max(gap, usual_timescale(scenario)))
    return Range(0, longest, start=None if scenario.has_packet_ages else round(0.75 * gap))


def _go_range(scenario: Scenario) -> Range | float:
    gap, most = usual_gap(scenario), 0.95 if scenario.cluster_size > scenario.capacity else 1.0
    return Range(0.25 / gap, most, min(4 / gap, most), coarseness=2) if scenario.w else 0.0


@rule(memory=3)
def wait_and_go(
    user: User,
    H: int = tuned(_wait_range, (0, LONGEST_WAIT)),
    p: float = tuned(_go_range, ZERO_TO_ONE),
    tilt: float = tilt_unless("H"),
    _mean: float = MEAN_PRIORITY,
) -> float:
    """Be silent until the packet is over `H` slots newer than the last one sent, then use `p`.

    Without arrivals, that is `H` slots after each attempt.
    """
    memory, priority = user.memory, priority_of(user, tilt, _mean)
    if user.fresh or user.since_attempt == 1:
        memory[SENT_PACKET_AGE] = memory[LAST_PACKET_AGE]
    memory[LAST_PACKET_AGE] = user.packet_age
    newer_by = user.since_attempt + memory[SENT_PACKET_AGE] - user.packet_age
    return min(p * priority, max(p, 0.95)) * (newer_by * priority > H)


@rule(feedback="ack", memory=1)
def threshold_aloha(
    user: User,
    threshold: int = THRESHOLD,
    p: float = PROBABILITY,
    tilt: float = tilt_unless("threshold"),
    _mean: float = MEAN_PRIORITY,
) -> float:
    """Transmit with probability `p` while the gain is at least `threshold` (rounded up)."""
    priority = priority_of(user, tilt, _mean)
    return min(p * priority, max(p, 0.95)) * (user.gain * priority >= threshold)
