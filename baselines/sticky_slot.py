"""Keep a slot through a few failures, like CSMA/ECA with stickiness (Barceló and others)."""

from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, Real, Whole
from aoi_gym.baselines.slot_holding import SlotHolder, period_range
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

DUE, TRIES_LEFT, SEARCHES = range(3)


@rule(feedback="ack", memory=3)
def sticky_slot(
    user: Any, period: Any = (2, 256), patience: Any = (1, 6), search: Any = 0.25
) -> Any:
    memory = user.memory
    if user.delivered:
        memory[DUE], memory[TRIES_LEFT], memory[SEARCHES] = period, patience, 0
    elif user.fresh or user.since_attempt == 1:
        memory[TRIES_LEFT] -= 1
        if memory[TRIES_LEFT] <= 0:
            # A short window finds a free slot sooner. It widens, or a crowd would stay jammed.
            window = max(min(search * 1.1 ** memory[SEARCHES], 1.0) * period, 2.0)
            memory[DUE] = user.since_attempt + int(user.draw * window)
            memory[SEARCHES] = min(memory[SEARCHES] + 1, 100)
    return user.since_attempt >= memory[DUE]


class StickySlot(SlotHolder):
    """After a delivery send every `period` slots, until `patience` attempts in a row have failed.

    Then try a uniform slot in a window, which starts at the share `search` of the period and grows
    by a tenth with each failure. What is not given is tuned, `search` only with the period.
    """

    rule = sticky_slot
    parameters = {
        "period": Whole(1, LONGEST_WAIT, period_range),
        "patience": Whole(1, 100, Range(1, 6, start=2)),
        "search": Real(0.001, 1, Range(1 / 32, 1.0, 0.25, 16), unless_given=("period", 0.25)),
    }

    def share_of_failures_that_move(self, erasure: float, **values: Any) -> float:
        return float(erasure ** (values["patience"] - 1))
