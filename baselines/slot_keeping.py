"""Keep a slot that worked: known as L-BEB, and as basic CSMA/ECA."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import PERIOD, ZERO_TO_ONE


@rule(feedback="ack", memory=1)
def slot_keeping(
    user: User,
    period: int = PERIOD,
    leave: float = tuned(Range(0.0, 0.5, coarseness=4), ZERO_TO_ONE),
) -> float:
    """After a delivery, send again in `period` slots.

    After a failure, or with probability `leave` after a delivery, send in a uniform 1 to `period`.
    """
    if user.delivered and user.draw >= leave:
        user.memory[0] = period
    elif user.fresh or user.since_attempt == 1:
        luck = user.draw / leave if user.delivered else user.draw
        user.memory[0] = user.since_attempt + int(period * luck)
    return user.since_attempt >= user.memory[0]
