"""Follow the queue of `observations.queue`."""

from typing import Any

from aoi_gym.baselines.parameters import Real, Whole, for_the_passive_user
from aoi_gym.baselines.tuned import TunedRule
from aoi_gym.observations.queue import (
    IS_TOSSING,
    QUEUE_FLOATS,
    follow_queue,
    has_turn,
    hears_strangers,
    may_rest,
)
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule

_REST_FOR_STRANGERS = 0.5


@rule(feedback="sense", memory=QUEUE_FLOATS)
def open_queue(
    user: Any, retries: Any = 1, patience: Any = 8, toss: Any = 0.5, rest: Any = 0.0
) -> Any:
    if user.fresh:
        return 1.0
    queue = user.memory
    follow_queue(queue, user, retries, patience)
    if not has_turn(queue):
        return 0.0
    if may_rest(queue, user.heard):
        return 1 - (max(rest, _REST_FOR_STRANGERS) if hears_strangers(queue) else rest)
    return toss if queue[IS_TOSSING] else 1.0


class OpenQueue(TunedRule):
    """Send once in each frame, in the order of the last one.

    A newcomer sends at once. After `retries` garbled slots each sender goes first with probability
    `toss`, and one that has failed `patience` times waits for the next frame. For the passive user,
    a turn begins with an idle slot with probability `rest`. That is at least a half while more
    turns are garbled than erasures explain, which lets other protocols through. What is not given
    is tuned, `toss` only with `patience`.
    """

    rule, feedback = open_queue, "sense"
    parameters = {
        "retries": Whole(0, 100, Range(0, 3, start=1)),
        "patience": Whole(1, 1000, Range(4, 64, start=12, coarseness=8)),
        "toss": Real(0, 1, Range(1 / 16, 0.75, 0.5, 4), unless_given=("patience", 0.5)),
        "rest": Real(0, 1, for_the_passive_user(Range(1 / 32, 0.9, start=0.5, coarseness=8), 0.0)),
    }
