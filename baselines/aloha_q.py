"""ALOHA-Q, by Chu, Mitchell and Grace."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import TABLE_PERIOD

NOW, CHOSEN, TABLE = range(3)


@rule(feedback="ack", memory=lambda scenario, frame: TABLE + frame)
def aloha_q(
    user: User,
    frame: int = TABLE_PERIOD,
    rate: float = tuned(Range(1 / 64, 1.0, start=0.25, coarseness=8), (0.001, 1.0)),
) -> float:
    """Send once in each private frame of `frame` slots, in the slot with the highest value.

    That value moves the share `rate` of the way to +1 after a delivery, and to −1 after a failure.
    """
    memory, values = user.memory, user.memory[TABLE:]
    chosen = int(memory[CHOSEN])
    if user.since_attempt == 1 and not user.fresh:
        reward = 1 if user.delivered else -1
        values[chosen] += rate * (reward - values[chosen])
    if memory[NOW] == 0:  # a frame begins; starting from a random slot breaks the ties
        chosen = first = int(user.draw * frame)
        for slot in range(first + 1, first + frame):
            if values[slot % frame] > values[chosen]:
                chosen = slot % frame
        memory[CHOSEN] = chosen
    sends = memory[NOW] == chosen
    memory[NOW] = memory[NOW] + 1 if memory[NOW] + 1 < frame else 0
    return sends
