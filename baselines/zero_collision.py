"""Take a slot that was heard idle one period ago, after Lee and Walrand's ZC."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import PATIENCE, TABLE_PERIOD, ZERO_TO_ONE

IDLE = 0
NOW, TRIES_LEFT, PROBABILITY, TABLE = range(4)


@rule(feedback="sense", memory=lambda scenario, period: TABLE + period)
def zero_collision(
    user: User,
    period: int = TABLE_PERIOD,
    patience: int = PATIENCE,
    p: float = tuned(Range(1 / 16, 0.95, start=0.5, coarseness=16), ZERO_TO_ONE),
) -> float:
    """After a delivery send every `period` slots, until `patience` attempts in a row have failed.

    Then send with probability `p` in each slot that was idle a period earlier. That falls by a
    fifth with each failure.
    """
    memory, was_idle = user.memory, user.memory[TABLE:]
    now = int(memory[NOW])
    memory[NOW] = now + 1 if now + 1 < period else 0
    was_idle[now - 1 if now else period - 1] = user.heard == IDLE and not user.fresh
    if user.fresh or user.delivered:
        memory[TRIES_LEFT], memory[PROBABILITY] = patience if user.delivered else 0, p
    elif user.since_attempt == 1 and memory[TRIES_LEFT] > 0:
        memory[TRIES_LEFT] -= 1
    elif user.since_attempt == 1:  # a crowd that searches must thin out
        memory[PROBABILITY] = max(0.8 * memory[PROBABILITY], 1 / period)
    if memory[TRIES_LEFT] > 0:
        return 1.0 if user.since_attempt == period else 0.0
    # A frame may have no idle slot left, so any other is tried now and then.
    return memory[PROBABILITY] if was_idle[now] else 0.02 / period
