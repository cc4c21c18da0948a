"""Keep a slot through a few failures, like CSMA/ECA with stickiness (Barceló and others)."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import PATIENCE, PERIOD

DUE, TRIES_LEFT, SEARCHES = range(3)


@rule(feedback="ack", memory=3)
def sticky_slot(
    user: User,
    period: int = PERIOD,
    patience: int = PATIENCE,
    search: float = tuned(
        Range(1 / 32, 1.0, 0.25, 16), (0.001, 1.0), unless_given=("period", 0.25)
    ),
) -> float:
    """After a delivery send every `period` slots, until `patience` attempts in a row have failed.

    Then try a uniform slot in a window, which starts at the share `search` of the period and grows
    by a tenth with each failure.
    """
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
