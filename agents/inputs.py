"""What a user's actor is shown, and what the user remembers for it.

Every count is measured against the actor's pace. So the same weights play faster or slower when the
pace changes, and can single out the one slot that is exactly a pace after another.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.agents.policy_config import Blueprint
from aoi_gym.channel.observations import CLIP_UNITS, feature, user_features
from aoi_gym.channel.rule import DELIVERY, GARBLED
from aoi_gym.compiler.jit import helper
from aoi_gym.model.memory import next_backlog, usual_load
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Features, Floats, Ints

#: Places in a program's data, whose first number is a count.
PACE, _SLIP, _HEARS, _SENSES, _ARRIVALS, _UNEQUAL = range(1, 7)
_LOAD, _CROWD, _HISTORY, _FIRST_CONSTANT = range(7, 11)
#: Places in a user's memory.
_LAG, _LAST_K, _LAST_PACKET_AGE, _SENT_AGE, _WON, _BACKLOG, MEMORY = range(7)
#: A lag is a whole number of these steps in a pace, up to MOST_LAG of them either way.
LAG_STEPS, MOST_LAG = 48, 96
# Forgetting a little of the lag at each attempt lets the users' phases drift apart.
_LAG_KEPT = 0.9
_BACKLOG_STEPS, _FREE_BACKLOG, _WORST_CROWD = 4, 2.5, 0.7
#: The fields that an actor without a pace can see, in the order of `_plain_inputs`.
_FIELDS = (
    *("since_attempt", "age", "packet_age", "gain", "delivered", "heard"),
    *("weight", "erasure", "arrival", "gaps"),
)
_FIRST_GAP = _FIELDS.index("gaps")


class Known(NamedTuple):
    """All that an actor with a pace can be shown."""

    since_attempt: int
    gaps: Ints
    #: How far its last attempt was behind a steady pace.
    lag: float
    packet_age: int
    #: How much newer its packet is than the last that it sent.
    news: float
    gain: int
    #: Whether its last attempt was a delivery.
    won: float
    heard: int
    #: Rivest's estimate of how many users of its cluster are waiting to send.
    backlog: float
    weight: float
    erasure: float
    arrival: float


def setup(blueprint: Blueprint, scenario: Scenario) -> list[float]:
    """The start of a program's data."""
    trained, level = blueprint.span.low, blueprint.level
    if not blueprint.pace:
        features = user_features(trained, level, blueprint.history)
        gaps = iter(range(blueprint.history))
        recipe = [
            (_FIELDS.index(name) + (next(gaps) if name == "gaps" else 0), form)
            for name, form in features.columns
        ]
        return [0, features.unit, *np.ravel(recipe)]
    return [
        blueprint.pace_in(scenario),
        blueprint.slip,
        level.hears_channel,
        "heard" in level.knows,
        trained.has_arrivals,
        not trained.has_equal_users,
        usual_load(scenario),
        _WORST_CROWD * scenario.cluster_size,
        blueprint.history,
        *blueprint.span.inputs(scenario),
    ]


def paced_input_count(blueprint: Blueprint) -> int:
    start = setup(blueprint, blueprint.span.low)
    nothing = Known(1, np.ones(blueprint.history, np.int64), 0, 0, 0, 0, 0, 0, 0, 1, 0, 1)
    return paced_inputs(nothing, np.array([len(start), *start]), np.empty(128, np.float32))


@helper
def next_lag(lag: float, gap: float, pace: float) -> float:
    behind = _LAG_KEPT * (lag + LAG_STEPS * (gap / pace - 1))
    return float(min(max(math.floor(behind + 0.5), -MOST_LAG), MOST_LAG))


@helper
def remember(user: Any, data: Floats) -> None:
    """Once in each slot, before the user's inputs are taken."""
    memory = user.memory
    if user.fresh:
        memory[_WON] = user.age == user.since_attempt
    elif user.since_attempt == 1 and data[PACE]:
        memory[_LAG] = next_lag(memory[_LAG], memory[_LAST_K], data[PACE])
        memory[_SENT_AGE], memory[_WON] = memory[_LAST_PACKET_AGE], user.delivered
    memory[_LAST_K], memory[_LAST_PACKET_AGE] = user.since_attempt, user.packet_age
    if data[PACE] and data[_SENSES]:
        most = _FREE_BACKLOG * user.cluster_size
        memory[_BACKLOG] = next_backlog(memory[_BACKLOG], user.heard, data[_LOAD], most)


@helper
def has_nothing_to_send(user: Any, data: Floats) -> bool:
    """A packet that is known to be delivered is not worth asking the actor about."""
    return bool(data[PACE] and data[_HEARS] and user.gain == 0)


@helper
def take_inputs(user: Any, data: Floats, out: Features) -> int:
    """Returns how many there are."""
    if data[PACE]:
        return paced_inputs(known_to(user, data), data, out)
    return _plain_inputs(user, data, out)


@helper
def known_to(user: Any, data: Floats) -> Known:
    """What the actor is not shown is 0."""
    memory, hears, senses = user.memory, data[_HEARS] > 0, data[PACE] > 0 < data[_SENSES]
    news = max(user.since_attempt + memory[_SENT_AGE] - user.packet_age, 0.0)
    return Known(
        user.since_attempt,
        user.gaps,
        memory[_LAG] * (not hears),
        user.packet_age,
        news * (not hears),
        min(user.gain, int(CLIP_UNITS * data[PACE])) * hears,
        memory[_WON] * (hears and user.since_attempt < CLIP_UNITS * data[PACE]),
        user.heard * senses,
        math.floor(_BACKLOG_STEPS * max(memory[_BACKLOG], 1.0)) / _BACKLOG_STEPS * senses,
        user.weight,
        user.erasure,
        user.arrival,
    )


@helper
def ceiling(known: Known, data: Floats) -> float:
    """What the actor's chance stays below, so that no jam can last.

    It falls with the backlog. A user that hears none assumes the worst after a failure.
    """
    if not (data[PACE] and data[_HEARS]):
        return 1.0
    backlog = known.backlog if data[_SENSES] else data[_CROWD] * (1 - known.won)
    return float((1 - data[_SLIP]) * _FREE_BACKLOG / max(backlog, _FREE_BACKLOG))


@helper
def signature(known: Known) -> float:
    """One number that differs when anything known does, since its factors share no measure."""
    total = known.since_attempt + 2**0.5 * known.lag + 3**0.5 * known.packet_age
    total += 5**0.5 * known.news + 7**0.5 * known.gain + 11**0.5 * known.won
    total += 13**0.5 * known.heard + 17**0.5 * known.backlog + 19**0.5 * known.weight
    total += 23**0.5 * known.erasure + 29**0.5 * known.arrival
    for gap in known.gaps:
        total = total / math.e + 31**0.5 * gap
    return float(total)


@helper
def paced_inputs(known: Known, data: Floats, out: Features) -> int:
    pace = data[PACE]
    at = _count(known.since_attempt, pace, out, 0)
    if data[_HEARS]:
        at = _count(known.gain, pace, out, _nearness(known.since_attempt, pace, out, at))
        at = _nearness(known.gain, pace, out, at)
        out[at], at = 2 * known.won - 1, at + 1
    else:
        phase = min(known.since_attempt / pace, CLIP_UNITS) + known.lag / LAG_STEPS - 1
        out[at], out[at + 1], at = 2 * known.lag / LAG_STEPS, 3 * min(phase, 2.0), at + 2
    if data[_ARRIVALS]:
        at = _count(known.packet_age, pace, out, at)
        out[at], at = 4 / (1 + known.packet_age) - 1, at + 1
        if not data[_HEARS]:
            at = _count(known.news, pace, out, at)
            out[at], at = 2.0 * (known.news == 0), at + 1
    if data[_SENSES]:
        crowd = max(known.backlog, 1.0)
        out[at], out[at + 1] = 2.0 * (known.heard == DELIVERY), 2.0 * (known.heard == GARBLED)
        out[at + 2], out[at + 3], at = 4 / crowd - 2, min(math.log(crowd), 3.0) - 1, at + 4
    if data[_UNEQUAL]:
        out[at] = 2 * (known.weight - 1) / (known.weight + 1)
        out[at + 1], out[at + 2], at = 4 * known.erasure - 1, 4 * known.arrival**0.5 - 2, at + 3
    for place in range(int(data[_HISTORY])):
        out[at], at = 2 * min(known.gaps[place] / pace - 1, 2.0), at + 1
    for place in range(_FIRST_CONSTANT, int(data[0]) + 1):
        out[at], at = data[place], at + 1
    return at


@helper
def _count(slots: float, pace: float, out: Features, at: int) -> int:
    paces = min(slots / pace, CLIP_UNITS)
    out[at], out[at + 1] = 2 * min(paces - 1, 2.0), 4 * (paces - 1) / (paces + 1)
    return at + 2


@helper
def _nearness(slots: float, pace: float, out: Features, at: int) -> int:
    """Fine steps around the pace, and a mark on the pace itself."""
    past = min(slots, CLIP_UNITS * pace) - pace + 0.5
    out[at], out[at + 1] = 2 * past / (abs(past) + 0.5), 4.0 * (slots == pace)
    return at + 2


@helper
def _plain_inputs(user: Any, data: Floats, out: Features) -> int:
    """Its recipe names only what the actor's own level knows."""
    known = (
        float(user.since_attempt),
        float(user.age),
        float(user.packet_age),
        float(user.gain),
        1.0 * user.delivered,
        float(user.heard),
        user.weight,
        user.erasure,
        user.arrival,
    )
    count = int(data[0]) // 2 - 1
    for column in range(count):
        place, form = int(data[3 + 2 * column]), int(data[4 + 2 * column])
        value = known[place] if place < _FIRST_GAP else float(user.gaps[place - _FIRST_GAP])
        out[column] = feature(value, form, data[2])
    return count
