"""Keeps an actor's answers, since users meet the same few states again and again.

A hit takes a sixth of the network's time, but only while the table fits the processor's cache. So a
state is packed into one whole number, digit by digit, and two states never share one. A state that
does not fit, as with a long history, is not kept.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.observations.features import CLIP_UNITS, GAPS, QUANTITIES, QUANTITY_FIELDS, Feature
from aoi_gym.observations.memory import BACKLOG_STEPS, MOST_BACKLOG_PER_USER, MOST_LAG
from aoi_gym.support.arrays import Floats

_ROW_BITS, _MOST_DIGITS = 15, 16
#: A row holds the packed counts, the user's own numbers, and the answer.
_COUNTS, _OWN_NUMBERS, ANSWER, _ROW = range(4)
NOT_KEPT = -1
# Two of these follow from k and another quantity.
_NO_DIGITS = ("one", "phase", "past_last_gap", *Users._fields)
#: Whole numbers of slots. A quantity that is neither one of these nor listed below is never kept.
_SLOT_COUNTS = ("since_attempt", "age", "gain", "packet_age", "news", "last_gap", *GAPS)

FIELDS = [
    ("digit_count", np.int64),  # 0 if nothing is kept
    ("digit_quantity", np.int64, _MOST_DIGITS),
    *((f"digit_{name}", np.float64, _MOST_DIGITS) for name in ("scale", "shift", "base")),
]


def new_memo(settings: Any, features: list[Feature], scenario: Scenario, unit: float) -> Floats:
    """Sets the `FIELDS` of the settings, and returns the empty table."""
    most_backlog = math.ceil(BACKLOG_STEPS * MOST_BACKLOG_PER_USER * scenario.cluster_size)
    scale_shift_and_base = {
        "lag": (1, MOST_LAG, 2 * MOST_LAG + 1),
        "backlog": (BACKLOG_STEPS, 0, most_backlog + 1),
        **dict.fromkeys(("won", "has_delivered", "delivered", "heard"), (1, 0, 3)),
        **dict.fromkeys(("outcome0", "outcome1", "outcome2"), (1, 1, 3)),
        "failures": (1, 0, 32),
        **dict.fromkeys(_SLOT_COUNTS, (1, 0, math.ceil(2 * CLIP_UNITS * unit))),
    }
    names = sorted({feature.quantity for feature in features} - set(_NO_DIGITS))
    digits = [scale_shift_and_base.get(name, (1, 0, 2**53)) for name in names]
    own = set(zip(*scenario.users, strict=True))
    are_told_apart = len({_blend(*numbers) for numbers in own}) == len(own)
    fits = len(names) <= _MOST_DIGITS and math.prod(base for _, _, base in digits) < 2**53
    if are_told_apart and fits and not settings["is_open"]:  # whose backlog has no bound in N
        settings["digit_count"] = len(names)
        for place, (name, digit) in enumerate(zip(names, digits, strict=True)):
            settings["digit_quantity"][0, place] = list(QUANTITIES).index(name)
            for part, number in zip(("scale", "shift", "base"), digit, strict=True):
                settings[f"digit_{part}"][0, place] = number
    return np.zeros(_ROW * 2**_ROW_BITS)


@helper
def find(settings: Any, memo: Floats) -> tuple[int, bool]:
    """The row for the settings' quantities, and whether it holds their answer already."""
    packed, fits = 0.0, settings.digit_count > 0
    for place in range(settings.digit_count):
        quantity = settings.quantities[np.uint64(settings.digit_quantity[place])]
        digit = quantity * settings.digit_scale[place] + settings.digit_shift[place]
        fits &= digit < settings.digit_base[place]
        packed = packed * settings.digit_base[place] + digit
    if not fits:
        return NOT_KEPT, False
    named = as_record(settings.quantities[:], QUANTITY_FIELDS)
    own = _blend(named.weight, named.erasure, named.arrival)
    hashed = np.uint64(np.int64(packed) + np.int64(own * 2**40)) * np.uint64(0x9E3779B97F4A7C15)
    row = _ROW * int(np.int64(hashed >> np.uint64(64 - _ROW_BITS)))
    is_known = memo[row + _COUNTS] == packed and memo[row + _OWN_NUMBERS] == own
    memo[row + _COUNTS], memo[row + _OWN_NUMBERS] = packed, own
    return row, is_known


@helper
def _blend(weight: float, erasure: float, arrival: float) -> float:
    return weight * math.sqrt(2) + erasure * math.sqrt(3) + arrival
