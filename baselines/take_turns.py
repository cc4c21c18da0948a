"""Take turns, by counting the deliveries that the cluster hears."""

from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, Real, Whole
from aoi_gym.baselines.tuned import (
    TunedRule,
)
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

IDLE, DELIVERY = 0, 1
HAS_TURN, HEARD, IDLE_SLOTS, FAILURES = range(4)


@rule(feedback="sense", memory=4)
def take_turns(user: Any, p: Any = (0.1, 0.99), quiet: Any = (1, 32), patience: Any = 3) -> Any:
    memory = user.memory
    if user.delivered:
        memory[HAS_TURN], memory[HEARD], memory[FAILURES] = 1, 0, 0
    elif user.heard == DELIVERY:
        memory[HEARD] += 1
    elif user.since_attempt == 1:
        memory[FAILURES] += 1
    memory[IDLE_SLOTS] = memory[IDLE_SLOTS] + 1 if user.heard == IDLE else 0
    anyones = 1 / user.cluster_size
    own = max(p * 0.5 ** (memory[FAILURES] // patience), min(p, anyones))
    if memory[HAS_TURN] and memory[HEARD] >= user.cluster_size - 1:
        return own
    if not memory[HAS_TURN] and memory[IDLE_SLOTS] >= quiet:  # whoever's turn it was has left
        return own
    return anyones if memory[IDLE_SLOTS] >= 3 * quiet else 0.0


class TakeTurns(TunedRule):
    """Once N − 1 other deliveries have been heard since one's own, send with probability `p`.

    That halves after each `patience` failures. A newcomer takes the turn that has been left open
    for `quiet` idle slots, and after three times as many anyone sends with probability 1/N. What is
    not given is tuned, `patience` only with `p`.
    """

    rule, feedback = take_turns, "sense"
    parameters = {
        "p": Real(0, 1, Range(1 / 64, 0.99, start=0.7, coarseness=2)),
        "quiet": Whole(1, LONGEST_WAIT, Range(1, 64, start=3, coarseness=8)),
        "patience": Whole(1, LONGEST_WAIT, Range(1, 64, 3, 16), unless_given=("p", 3)),
    }
