"""L-MAC, by Fang, Malone, Duffy and Leith."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import TABLE_PERIOD, ZERO_TO_ONE

NOW, CHOSEN, TABLE = range(3)


@rule(feedback="ack", memory=lambda scenario, period: TABLE + period)
def l_mac(
    user: User,
    period: int = TABLE_PERIOD,
    beta: float = tuned(Range(0.5, 0.98, start=0.8, coarseness=4), ZERO_TO_ONE),
) -> float:
    """Send once in each private frame of `period` slots, by a probability for each slot.

    A delivery puts all of it on that slot. A failure multiplies all by `beta`, and shares
    1 − `beta` among the other slots.
    """
    memory, probabilities = user.memory, user.memory[TABLE:]
    chosen = int(memory[CHOSEN])
    if user.fresh or user.since_attempt == 1:
        for slot in range(period):
            if user.fresh:
                probabilities[slot] = 1 / period
            elif user.delivered:
                probabilities[slot] = slot == chosen
            else:
                probabilities[slot] *= beta
                probabilities[slot] += (slot != chosen) * (1 - beta) / (period - 1)
    if memory[NOW] == 0:  # a frame begins
        chosen, total = 0, probabilities[0]
        while total <= user.draw and chosen < period - 1:
            chosen += 1
            total += probabilities[chosen]
        memory[CHOSEN] = chosen
    sends = memory[NOW] == chosen
    memory[NOW] = memory[NOW] + 1 if memory[NOW] + 1 < period else 0
    return sends
