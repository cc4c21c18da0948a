"""Binary exponential backoff, as in Ethernet (Metcalfe and Boggs) and in Wi-Fi."""

from aoi_gym import Range, Scenario, User, rule, tuned
from aoi_gym.baselines.ranges import LONGEST_WAIT, WAITS, usual_gap

DUE, FAILURES = range(2)


def _window_range(scenario: Scenario) -> Range:
    gap = usual_gap(scenario)
    return Range(2, min(round(8 * gap), LONGEST_WAIT), start=2 * gap)


@rule(feedback="ack", memory=2)
def backoff(
    user: User,
    window: int = tuned(_window_range, WAITS),
    doublings: int = tuned(Range(0, 6, start=0), (0, 20)),
) -> float:
    """Wait a uniform 1 to `window` slots, and then for a packet that is not yet delivered.

    The window doubles with each failure, up to `doublings` times, and starts again after a
    delivery.
    """
    memory = user.memory
    if user.fresh or user.since_attempt == 1:
        has_failed = not (user.fresh or user.delivered)
        memory[FAILURES] = min(memory[FAILURES] + 1, doublings) if has_failed else 0
        memory[DUE] = user.since_attempt + int(user.draw * window * 2.0 ** memory[FAILURES])
    return user.since_attempt >= memory[DUE] and user.gain > 0
