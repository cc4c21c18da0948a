"""A user's place in a distributed queue: nobody needs to know its length.

It is framed round-robin: each user delivers once in a frame, in the order of the last one. Those
who collide are parted by the stack algorithm of Capetanakis, Tsybakov and Mikhailov.

Silence is the one signal that a newcomer can read. One idle slot is a rest, two mean that a turn is
vacant, and three end the frame. Once all know the frame's length they count its deliveries instead,
and waste no slot.
"""

from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.model.step import DELIVERY, GARBLED, IDLE
from aoi_gym.support.arrays import Floats

# A queue is a few floats, so that a rule can keep it. All are 0 for a newcomer, whose turn is now.
#: The turns before its own, which is below 0 once that is past. Whether it is done with this frame,
#: its place in the next, and its failures in this one.
AHEAD, IS_DONE, PLACE, FAILURES = range(4)
#: Whether it may take either half of a turn that has just been split.
IS_TOSSING = 4
#: All hear the rest alike. The deliveries in this frame and in the last, and the frames that
#: silence has ended since the last split, rest or vacancy.
DELIVERIES, LENGTH, CALM_FRAMES = range(5, 8)
#: The split turns still to come, and the garbled and the idle slots in a row.
SPLIT_TURNS, GARBLED_RUN, IDLE_RUN = range(8, 11)
#: The share of recent turns that began garbled, less the user's erasure.
UNEXPLAINED, QUEUE_FLOATS = range(11, 13)

_VACANT_AFTER, _FRAME_ENDS_AFTER = 2, 3
#: A newcomer has then heard one whole frame.
_CALM_FRAMES_TO_COUNT = 2
#: A legacy device garbles about this share of the turns. It takes this many to tell that from luck.
_LEGACY_SHARE, _TURNS_REMEMBERED = 0.03, 500


@helper
def follow_queue(queue: Floats, user: Any, retries: int, patience: int) -> None:
    """Takes in the last slot, from what a user that is not fresh knows.

    A garbled slot may be a lone sender's bad luck, so only after `retries` of them is the turn
    split in two. A user that has failed `patience` times leaves the frame to the others.
    """
    heard, has_sent = user.heard, user.since_attempt == 1
    if queue[IS_TOSSING] and not has_sent:
        queue[AHEAD] += 1
    queue[IS_TOSSING] = False
    queue[FAILURES] += has_sent and not user.delivered
    if user.delivered or queue[FAILURES] >= patience:
        queue[IS_DONE], queue[PLACE], queue[FAILURES] = True, queue[DELIVERIES], 0
    if heard == IDLE:
        _hear_silence(queue)
        return
    if not (queue[SPLIT_TURNS] or queue[GARBLED_RUN]):
        surprise = (heard == GARBLED) - user.erasure
        queue[UNEXPLAINED] += (surprise - queue[UNEXPLAINED]) / _TURNS_REMEMBERED
    if queue[IDLE_RUN]:
        queue[CALM_FRAMES], queue[IDLE_RUN] = 0, 0
    if heard == GARBLED:
        _hear_garbled(queue, has_sent, retries)
    else:
        _hear_delivery(queue)


@helper
def has_turn(queue: Floats) -> Any:
    return not queue[IS_DONE] and queue[AHEAD] <= 0


@helper
def may_rest(queue: Floats, heard: int) -> Any:
    """Whether it has the turn, and would keep it through one idle slot."""
    return has_turn(queue) and heard == DELIVERY and not queue[SPLIT_TURNS]


@helper
def hears_legacy_devices(queue: Floats) -> Any:
    """Users outside the queue get through only while it rests."""
    return queue[UNEXPLAINED] > _LEGACY_SHARE


@helper
def _hear_silence(queue: Floats) -> None:
    queue[GARBLED_RUN] = 0
    if queue[SPLIT_TURNS]:  # nobody took this half
        queue[AHEAD] -= 1
        queue[SPLIT_TURNS] -= 1
        return
    queue[IDLE_RUN] += 1
    queue[AHEAD] -= queue[IDLE_RUN] >= _VACANT_AFTER
    if queue[IDLE_RUN] == _FRAME_ENDS_AFTER:
        was_counting = queue[CALM_FRAMES] >= _CALM_FRAMES_TO_COUNT  # so the last turn was vacant
        queue[CALM_FRAMES], queue[IDLE_RUN] = 1 if was_counting else queue[CALM_FRAMES] + 1, 0
        _begin_frame(queue)


@helper
def _hear_garbled(queue: Floats, has_sent: bool, retries: int) -> None:
    queue[GARBLED_RUN] += 1
    if queue[SPLIT_TURNS] or queue[GARBLED_RUN] > retries:
        queue[SPLIT_TURNS] = max(queue[SPLIT_TURNS], 1) + 1
        queue[IS_TOSSING], queue[CALM_FRAMES] = has_sent, 0
        queue[AHEAD] += not has_sent


@helper
def _hear_delivery(queue: Floats) -> None:
    queue[GARBLED_RUN], queue[SPLIT_TURNS] = 0, max(queue[SPLIT_TURNS] - 1, 0)
    queue[AHEAD] -= 1
    queue[DELIVERIES] += 1
    if queue[CALM_FRAMES] >= _CALM_FRAMES_TO_COUNT and queue[DELIVERIES] >= queue[LENGTH]:
        _begin_frame(queue)


@helper
def _begin_frame(queue: Floats) -> None:
    queue[LENGTH], queue[DELIVERIES] = queue[DELIVERIES], 0
    if queue[IS_DONE]:  # the others carry on, as several before them have left
        queue[IS_DONE], queue[AHEAD] = False, queue[PLACE]
