"""What PPO learned at `sense` where packets arrive at random, written down."""

from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, Real
from aoi_gym.baselines.tuned import (
    TunedRule,
    range_around_gap,
)
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

DELIVERY, GARBLED = 1, 2
HEARD, GARBLED_SHARE = range(2)


@rule(feedback="sense", memory=2)
def soft_turns(user: Any, threshold: Any = (1.0, 200.0), turn: Any = (0.05, 1.5)) -> Any:
    memory = user.memory
    memory[HEARD] = 0 if user.delivered else memory[HEARD] + (user.heard == DELIVERY)
    memory[GARBLED_SHARE] = 0.8 * memory[GARBLED_SHARE] + 0.2 * (user.heard == GARBLED)
    if user.gain == 0:
        return 0.0
    urgency = min(user.gain / threshold, 2.0) - 1
    if memory[HEARD] >= user.cluster_size - 1:
        urgency += turn
    urgency -= 1.9 * memory[GARBLED_SHARE]
    urgency -= 0.55 * user.packet_age / (user.packet_age + 1)
    return min(max(2 * urgency, 0.0), 1.0)


class SoftTurns(TunedRule):
    """Grow eager as the gain passes `threshold`, and more so, by `turn`, in one's own turn.

    A user's turn comes as in `take-turns`, but it may let it pass, or send before it. It holds back
    while the channel is garbled, and when its packet is old. What is not given is tuned.
    """

    rule, feedback = soft_turns, "sense"
    parameters = {
        "threshold": Real(0.01, LONGEST_WAIT, range_around_gap),
        "turn": Real(0, 10, Range(0.05, 1.5, start=0.7, coarseness=4)),
    }
