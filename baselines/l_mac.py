"""L-MAC, by Fang, Malone, Duffy and Leith."""

from typing import Any

from aoi_gym.baselines.parameters import Real
from aoi_gym.baselines.slot_holding import TABLE_PERIOD, SlotHolder
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

NOW, CHOSEN, TABLE = range(3)


@rule(feedback="ack", memory=TABLE + 256)
def l_mac(user: Any, period: Any = (2, 256), beta: Any = (0.05, 0.99)) -> Any:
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


class LMac(SlotHolder):
    """Send once in each private frame of `period` slots, by a probability for each slot.

    A delivery puts all of it on that slot. A failure multiplies all by `beta`, and shares
    1 − `beta` among the other slots. What is not given is tuned.
    """

    rule, first_table_entry = l_mac, TABLE
    parameters = {
        "period": TABLE_PERIOD,
        "beta": Real(0, 1, Range(0.5, 0.98, start=0.8, coarseness=4)),
    }

    def share_of_failures_that_move(self, erasure: float, **values: Any) -> float:
        return float(1 - values["beta"])
