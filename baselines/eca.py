"""Keep a slot, with a period that finds its own length.

After CSMA/ECA with hysteresis and schedule halving, by Sanabria-Russo, Barceló, Bellalta and
Gringoli.
"""

from typing import Any

from aoi_gym.baselines.parameters import Real, Whole, for_the_passive_user
from aoi_gym.baselines.tuned import TunedRule
from aoi_gym.observations.own_period import PERIOD_FLOATS, fit_period
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

DUE, FAILURES, PERIOD = range(3)
#: Without any, a few users can hold every slot, and starve a newcomer until one of them leaves.
RARE_SLIP = 0.003


@rule(feedback="ack", memory=PERIOD + PERIOD_FLOATS)
def eca(
    user: Any,
    patience: Any = 2,
    tries: Any = 13,
    calm: Any = 750,
    search: Any = 0.5,
    least: Any = 1,
    slip: Any = 0.0,
) -> Any:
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


class Eca(TunedRule):
    """`sticky-slot`, with a period that is a power of two, so that unequal ones share a channel.

    A user keeps its slot until `patience` attempts in a row have failed, and then tries a uniform
    slot in the share `search` of its period. The period doubles after `tries` such moves, and
    halves after `calm` slots of deliveries, where each undoes the other. It stays at 2^`least`
    or more, and a user moves one slot on with probability `slip`. What is not given is tuned, those
    two only for a passive user.
    """

    rule, feedback = eca, "ack"
    parameters = {
        "patience": Whole(1, 100, Range(1, 6, start=2)),
        "tries": Real(1, 10_000, Range(2.0, 64.0, start=13.0, coarseness=8)),
        "calm": Real(1, 1e9, Range(32.0, 16384.0, start=750.0, coarseness=16)),
        "search": Real(0.001, 4, Range(1 / 8, 2.0, start=0.5, coarseness=16)),
        "least": Whole(1, 16, for_the_passive_user(Range(2, 10, start=4), 1)),
        "slip": Real(0, 1, for_the_passive_user(Range(2**-9, 2**-2, 2**-6, 32), RARE_SLIP)),
    }
