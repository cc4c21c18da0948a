"""Rules for `mini-slots`, where the least choice wins the slot."""

import math

from aoi_gym import Range, Scenario, User, rule, tuned
from aoi_gym.baselines.ranges import PROBABILITY, THRESHOLD, ZERO_TO_ONE


@rule(feedback="ack")
def mista(
    user: User,
    threshold: int = THRESHOLD,
    p: float = PROBABILITY,
    early: float = tuned(
        Range(0.05, 0.95, start=0.4, coarseness=8), ZERO_TO_ONE, unless_given=("p", 0.4)
    ),
) -> float:
    """From a gain of `threshold`, send with probability `p`, in the first mini-slot with `early`.

    Otherwise it takes the last one. On two mini-slots this is the mini-slotted threshold ALOHA of
    Ahmetoglu, Yavascan and Uysal.
    """
    if user.gain < threshold:
        return 0.0
    user.choice = 0 if user.draw < early else user.choices - 1
    return p


def _top_range(scenario: Scenario) -> Range:
    size = scenario.cluster_size / (1 - float(scenario.users.erasure.max()))
    return Range(size / 2, 16 * size, start=1.5 * size, coarseness=2)


def _spread_range(scenario: Scenario) -> Range:
    return Range(0.1, 1.0 * scenario.choices, start=max(scenario.choices / 16, 0.5), coarseness=8)


@rule(feedback="ack")
def fresh_csma(
    user: User,
    top: float = tuned(_top_range, (1.0, 1e7)),
    spread: float = tuned(_spread_range, (0.001, 1e4)),
    slope: float = tuned(Range(1.0, 64.0, start=8.0, coarseness=8), (0.0, 1e4)),
) -> float:
    """The older a user is, the earlier its mini-slot. After Tripathi, Jones and Modiano.

    Its timer is exponential, with a rate whose logarithm is `slope`·weight·(gain / `top`)². The
    mini-slot is `spread` times the timer's logarithm, and one beyond the window is silence. The
    rate stops growing at `top`, or a crowd of old users would all take the first mini-slot.
    """
    urgency = min(user.weight * (user.gain / top) ** 2, 1.0)
    timer = -math.log1p(-user.draw) * user.cluster_size + 1e-300
    backoff = spread * (math.log(timer) + slope * (1 - urgency))
    user.choice = int(min(max(backoff, 0.0), user.choices - 1))
    return user.gain > 0 and backoff < user.choices
