"""ALOHA-Q, by Chu, Mitchell and Grace."""

import math
from typing import Any

from aoi_gym.baselines.parameters import Real
from aoi_gym.baselines.slot_holding import TABLE_PERIOD, SlotHolder
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

NOW, CHOSEN, TABLE = range(3)


@rule(feedback="ack", memory=TABLE + 256)
def aloha_q(user: Any, frame: Any = (2, 256), rate: Any = (0.01, 1.0)) -> Any:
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


class AlohaQ(SlotHolder):
    """Send once in each private frame of `frame` slots, in the slot with the highest value.

    That value moves the share `rate` of the way to +1 after a delivery, and to −1 after a failure.
    What is not given is tuned.
    """

    rule, period_name, first_table_entry = aloha_q, "frame", TABLE
    parameters = {
        "frame": TABLE_PERIOD,
        "rate": Real(0.001, 1, Range(1 / 64, 1.0, start=0.25, coarseness=8)),
    }

    def share_of_failures_that_move(self, erasure: float, **values: Any) -> float:
        """From near +1, it takes this many failures to bring a value below 0."""
        failures = math.ceil(math.log(0.5) / math.log(max(1 - values["rate"], 1e-9)))
        return float(erasure ** (failures - 1))
