"""Two rules that write down what PPO learned on lossy channels and with arrivals.

In both, a user that reaches its threshold sends at once, so it keeps a slot that worked, and one
that fails does not wait for another round. A packet that has only just arrived goes first, since
users' arrivals seldom coincide.
"""

from typing import Any

from aoi_gym import Range, Scenario, User, rule, tuned
from aoi_gym.baselines.ranges import (
    MEAN_PRIORITY,
    PROBABILITY,
    THRESHOLD,
    ZERO_TO_ONE,
    priority_of,
    tilt_unless,
)
from aoi_gym.compiler.jit import helper
from aoi_gym.observations.memory import next_backlog, usual_load

HAS_FAILED, BACKLOG = 1, 2
_RETRIES_AT_ONCE, _WAIT_FOR_EACH = 2.0, 3.0


def _stale_range(scenario: Scenario) -> Range | float:
    return Range(1.0, 4.0, 1.5, coarseness=4) if scenario.has_arrivals else 1.0


def _slip_range(scenario: Scenario) -> Range | float:
    """Erasures and arrivals break TDMA schedules up as it is."""
    if scenario.erasure or scenario.has_arrivals:
        return 0.0
    return Range(0.0, 0.25, start=0.03, coarseness=8)


STALE = tuned(_stale_range, (1.0, 100.0), neutral=1.0)


@helper
def _overdue(user: User, threshold: float, stale: float, tilt: float, mean: float) -> Any:
    """The gain less its threshold."""
    if user.since_attempt == 1:
        user.memory[HAS_FAILED] = not user.delivered
    return user.gain * priority_of(user, tilt, mean) - threshold * (stale if user.packet_age else 1)


@rule(feedback="ack", memory=2)
def quick_retry(
    user: User,
    threshold: int = THRESHOLD,
    stale: float = STALE,
    p: float = PROBABILITY,
    slip: float = tuned(_slip_range, ZERO_TO_ONE, unless_given=("threshold", 0.0), neutral=0.0),
    tilt: float = tilt_unless("threshold"),
    _mean: float = MEAN_PRIORITY,
) -> float:
    """Send when the gain reaches `threshold`, and after a failure with probability `p` per slot.

    A user that has not failed lets a slot pass with probability `slip`, which breaks up TDMA
    schedules that leave no slot idle. With arrivals, an older packet needs `stale` times the
    threshold, and a new one is retried with probability p/arrival.
    """
    if _overdue(user, threshold, stale, tilt, _mean) < 0:
        return 0.0
    retry = p if user.packet_age else min(p / user.arrival, 1.0)
    return retry if user.memory[HAS_FAILED] else 1 - slip


@rule(feedback="sense", memory=3)
def give_way(
    user: User,
    threshold: int = THRESHOLD,
    stale: float = STALE,
    tilt: float = tilt_unless("threshold"),
    _mean: float = MEAN_PRIORITY,
    _load: Any = usual_load,
) -> float:
    """Send from a gain of `threshold`, with probability 2/b, where b is thinning's backlog.

    A user that has not failed gives way: its threshold is 3(b − 1) higher. With arrivals, an older
    packet needs `stale` times the threshold.
    """
    memory = user.memory
    memory[BACKLOG] = next_backlog(memory[BACKLOG], user.heard, _load, user.cluster_size)
    overdue, contenders = _overdue(user, threshold, stale, tilt, _mean), max(memory[BACKLOG], 1.0)
    wait = 0 if memory[HAS_FAILED] else _WAIT_FOR_EACH * (contenders - 1)
    return min(_RETRIES_AT_ONCE / contenders, 1.0) * (overdue >= wait)
