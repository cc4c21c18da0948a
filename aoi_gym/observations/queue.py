"""A user's place in a queue that its cluster keeps by ear, so that nobody needs to know its length.

It is framed round-robin: each user delivers once in a frame, in the order of the last one, and an
idle slot ends the frame. Those who collide are parted by the stack algorithm of Capetanakis,
Tsybakov and Mikhailov.
"""

from aoi_gym.compiler.jit import helper
from aoi_gym.model.step import DELIVERY, GARBLED, IDLE
from aoi_gym.support.arrays import Floats

# A queue is a few floats, so that a rule can keep it. All are 0 for a newcomer, whose turn is now.
#: The turns before its own, which is below 0 once that is past. Whether it is done with this frame,
#: its place in the next, and its failures in this one.
AHEAD, IS_DONE, PLACE, FAILURES = range(4)
#: Whether it may take either half of a turn that has just been split.
IS_TOSSING = 4
#: All hear these alike: this frame's deliveries, the split turns still to come, whose silence does
#: not end the frame, and the garbled slots in a row.
DELIVERIES, SPLIT_TURNS, GARBLED_RUN, QUEUE_FLOATS = range(5, 9)


@helper
def follow_queue(
    queue: Floats, heard: int, has_sent: bool, delivered: bool, retries: int, patience: int
) -> None:
    """Takes in the last slot.

    A garbled slot may be a lone sender's bad luck, so only after `retries` of them is the turn
    split in two. A user that has failed `patience` times leaves the frame to the others.
    """
    if queue[IS_TOSSING] and not has_sent:
        queue[AHEAD] += 1
    queue[IS_TOSSING] = False
    queue[FAILURES] += has_sent and not delivered
    if delivered or queue[FAILURES] >= patience:
        queue[IS_DONE], queue[PLACE], queue[FAILURES] = True, queue[DELIVERIES], 0
    queue[GARBLED_RUN] = queue[GARBLED_RUN] + 1 if heard == GARBLED else 0
    if heard == GARBLED:
        if queue[SPLIT_TURNS] or queue[GARBLED_RUN] > retries:
            queue[SPLIT_TURNS] = max(queue[SPLIT_TURNS], 1) + 1
            queue[IS_TOSSING] = has_sent
            queue[AHEAD] += not has_sent
        return
    queue[AHEAD] -= 1
    queue[DELIVERIES] += heard == DELIVERY
    if heard == IDLE and not queue[SPLIT_TURNS]:
        queue[DELIVERIES] = 0
        if queue[IS_DONE]:  # the others carry on, as someone before them has left
            queue[IS_DONE], queue[AHEAD] = False, queue[PLACE]
    queue[SPLIT_TURNS] = max(queue[SPLIT_TURNS] - 1, 0)
