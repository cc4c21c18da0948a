"""Follow the queue of `observations.queue`."""

from aoi_gym import Range, User, rule, tuned
from aoi_gym.baselines.ranges import ZERO_TO_ONE, for_the_passive_user
from aoi_gym.observations.queue import (
    IS_TOSSING,
    QUEUE_FLOATS,
    follow_queue,
    has_turn,
    hears_legacy_devices,
    may_rest,
)

_REST_FOR_LEGACY = 0.5


@rule(feedback="sense", memory=QUEUE_FLOATS)
def open_queue(
    user: User,
    retries: int = tuned(Range(0, 3, start=1), (0, 100)),
    patience: int = tuned(Range(4, 64, start=12, coarseness=8), (1, 1000)),
    toss: float = tuned(Range(1 / 16, 0.75, 0.5, 4), ZERO_TO_ONE, unless_given=("patience", 0.5)),
    rest: float = tuned(for_the_passive_user(Range(1 / 32, 0.9, 0.5, 8), 0.0), ZERO_TO_ONE),
) -> float:
    """Send once in each frame, in the order of the last one.

    A newcomer sends at once. After `retries` garbled slots each sender goes first with probability
    `toss`, and one that has failed `patience` times waits for the next frame. For the passive user,
    a turn begins with an idle slot with probability `rest`. That is at least a half while more
    turns are garbled than erasures explain, which lets other protocols through.
    """
    if user.fresh:
        return 1.0
    queue = user.memory
    follow_queue(queue, user, retries, patience)
    if not has_turn(queue):
        return 0.0
    if may_rest(queue, user.heard):
        return 1 - (max(rest, _REST_FOR_LEGACY) if hears_legacy_devices(queue) else rest)
    return toss if queue[IS_TOSSING] else 1.0
