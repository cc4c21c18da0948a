"""Follow the queue of `observations.queue`."""

from typing import Any

from aoi_gym.baselines.parameters import Real, Whole, for_the_passive_user
from aoi_gym.baselines.tuned import TunedRule
from aoi_gym.observations.queue import AHEAD, IS_DONE, IS_TOSSING, QUEUE_FLOATS, follow_queue
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule


@rule(feedback="sense", memory=QUEUE_FLOATS)
def open_queue(
    user: Any, retries: Any = 1, patience: Any = 8, rest: Any = 0, jitter: Any = 0.0
) -> Any:
    if user.fresh:
        return 0.0 if rest else 1.0
    queue, has_sent = user.memory, user.since_attempt == 1
    follow_queue(queue, user.heard, has_sent, user.delivered, retries, patience)
    if queue[IS_DONE] or queue[AHEAD] > -rest:
        return jitter
    return 0.5 if queue[IS_TOSSING] else 1.0


class OpenQueue(TunedRule):
    """Send once in each frame, in the order of the last one. An idle slot ends a frame.

    A newcomer sends at once. After `retries` garbled slots the senders toss a coin for who goes
    first, and one that has failed `patience` times waits for the next frame. For the passive user,
    a frame begins with `rest` more idle slots, and a user sends out of turn with probability
    `jitter`, so that no two clusters keep out of step. What is not given is tuned.
    """

    rule, feedback = open_queue, "sense"
    parameters = {
        "retries": Whole(0, 100, Range(0, 3, start=1)),
        "patience": Whole(1, 1000, Range(1, 32, start=8, coarseness=8)),
        "rest": Whole(0, 10_000, for_the_passive_user(Range(0, 64, start=6, coarseness=4), 0)),
        "jitter": Real(0, 1, for_the_passive_user(Range(2**-12, 2**-4, 2**-8, 16), 0.0)),
    }
