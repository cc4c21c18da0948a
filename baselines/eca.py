"""Keep a slot, with a period that finds its own length.

After CSMA/ECA with hysteresis and schedule halving, by Sanabria-Russo, Barceló, Bellalta and
Gringoli.
"""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import PATIENCE, ZERO_TO_ONE, for_the_passive_user
from aoi_gym.observations.own_period import PERIOD_FLOATS, fit_period

DUE, FAILURES, PERIOD = range(3)
#: Without any, a few users can hold every slot, and starve a newcomer until one of them leaves.
RARE_SLIP = 0.003
SLIPS = Range(2**-9, 2**-2, start=2**-6, coarseness=32)


@rule(feedback="ack", memory=PERIOD + PERIOD_FLOATS)
def eca(
    user: User,
    patience: int = PATIENCE,
    tries: float = tuned(Range(2.0, 64.0, start=13.0, coarseness=8), (1.0, 1e4)),
    calm: float = tuned(Range(32.0, 16384.0, start=750.0, coarseness=16), (1.0, 1e9)),
    search: float = tuned(Range(1 / 8, 2.0, start=0.5, coarseness=16), (0.001, 4.0)),
    least: int = tuned(for_the_passive_user(Range(2, 10, start=4), 1), (1, 16)),
    slip: float = tuned(
        for_the_passive_user(Range(2**-9, 2**-2, 2**-6, 32), RARE_SLIP), ZERO_TO_ONE
    ),
) -> float:
    """`sticky-slot`, with a period that is a power of two, so that unequal ones share a channel.

    A user keeps its slot until `patience` attempts in a row have failed, and then tries a uniform
    slot in the share `search` of its period. The period doubles after `tries` such moves, and
    halves after `calm` slots of deliveries, where each undoes the other. It stays at 2^`least`
    or more, and a user moves one slot on with probability `slip`.
    """
    memory = user.memory
    if user.fresh or user.since_attempt == 1:
        memory[FAILURES] = 0 if user.delivered else memory[FAILURES] + 1
        moves = memory[FAILURES] >= patience
        period = fit_period(memory[PERIOD:], user.delivered, moves, tries, calm, 2**least)
        if user.fresh:
            memory[DUE], memory[FAILURES] = user.since_attempt + int(user.draw * period), patience
        elif moves:
            memory[DUE] = 1 + int(user.draw * max(search * period, 2.0))
        else:
            memory[DUE] = period + (user.draw < slip)
    return user.since_attempt >= memory[DUE]
