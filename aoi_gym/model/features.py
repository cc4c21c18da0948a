"""The table of features: the bounded numbers that any learner, ours or yours, can be shown.

A feature is a quantity in some form. Its level is that of its quantity, and counts of slots are
measured in a unit that suits the scenario. An observation is a list of features.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import as_record, helper, records
from aoi_gym.model.levels import ACK, CENTRAL, LEVELS, NONE, SENSE, Level
from aoi_gym.model.state import MAX_HISTORY, Knowledge
from aoi_gym.model.step import DELIVERY, GARBLED
from aoi_gym.support.arrays import Features, Floats

#: Counts of slots are clipped at this many units.
CLIP_UNITS = 8
#: A lag is a whole number of these steps in a unit.
LAG_STEPS = 48
MOST_FEATURES = 96

_GAPS = tuple(f"gap{place}" for place in range(MAX_HISTORY))
#: The lowest level that knows each quantity.
QUANTITIES: dict[str, Level] = {
    # The fields of `Knowledge`.
    **{
        name: next(level for level in LEVELS.values() if name in level.knows)
        for name in CENTRAL.knows
        if name not in ("gaps", "fresh")
    },
    # What `memory` works out from a user's past.
    "lag": NONE,
    "phase": NONE,
    "news": NONE,
    "won": ACK,
    "backlog": SENSE,
    "one": NONE,
    **dict.fromkeys(_GAPS, NONE),
}
QUANTITY_FIELDS = np.dtype([(name, np.float64) for name in QUANTITIES])
_FIRST_GAP = list(QUANTITIES).index("gap0")

#: The forms, which `shaped` defines.
AS_IS, LINEAR, SQUASHED, EQUALS, RATIO, SHARE, INVERSE, LOG, ROOT = range(9)
PAST_UNIT, AROUND_UNIT, NEAR_UNIT, AT_UNIT = range(9, 13)


class Feature(NamedTuple):
    """`scale` times the form of the quantity, plus `shift`."""

    quantity: str
    form: int
    scale: float = 1.0
    shift: float = 0.0
    #: The number that the forms EQUALS, RATIO and INVERSE take.
    pivot: float = 0.0

    @property
    def level(self) -> Level:
        return QUANTITIES[self.quantity]


FEATURES = {
    # The observation of a user in an environment.
    "since_attempt": Feature("since_attempt", LINEAR),
    "since_attempt_squashed": Feature("since_attempt", SQUASHED),
    "age": Feature("age", LINEAR),
    "age_squashed": Feature("age", SQUASHED),
    **{gap: Feature(gap, LINEAR) for gap in _GAPS},
    "packet_age": Feature("packet_age", LINEAR),
    "packet_age_squashed": Feature("packet_age", SQUASHED),
    "gain": Feature("gain", LINEAR),
    "gain_squashed": Feature("gain", SQUASHED),
    "delivered": Feature("delivered", AS_IS, scale=2, shift=-1),
    "heard_delivery": Feature("heard", EQUALS, scale=2, shift=-1, pivot=DELIVERY),
    "heard_garbled": Feature("heard", EQUALS, scale=2, shift=-1, pivot=GARBLED),
    "weight": Feature("weight", RATIO, pivot=1),
    "erasure": Feature("erasure", AS_IS, scale=2, shift=-1),
    "arrival": Feature("arrival", AS_IS, scale=2, shift=-1),
    # The observation of a controller.
    "age_share": Feature("age", SHARE),
    "gain_share": Feature("gain", SHARE),
    "packet_age_share": Feature("packet_age", SHARE),
    "passive_age_share": Feature("passive_age", SHARE),
    "passive_age_past": Feature("passive_age", PAST_UNIT),
    # For an actor whose unit is its period, and which can so single out the slot a period later.
    "since_attempt_past": Feature("since_attempt", PAST_UNIT, scale=2),
    "since_attempt_around": Feature("since_attempt", AROUND_UNIT, scale=4),
    "since_attempt_near": Feature("since_attempt", NEAR_UNIT, scale=2),
    "since_attempt_at": Feature("since_attempt", AT_UNIT, scale=4),
    "gain_past": Feature("gain", PAST_UNIT, scale=2),
    "gain_around": Feature("gain", AROUND_UNIT, scale=4),
    "gain_near": Feature("gain", NEAR_UNIT, scale=2),
    "gain_at": Feature("gain", AT_UNIT, scale=4),
    "won": Feature("won", AS_IS, scale=2, shift=-1),
    "lag": Feature("lag", AS_IS, scale=2 / LAG_STEPS),
    "phase": Feature("phase", AS_IS, scale=3),
    "packet_age_past": Feature("packet_age", PAST_UNIT, scale=2),
    "packet_age_around": Feature("packet_age", AROUND_UNIT, scale=4),
    "packet_is_new": Feature("packet_age", INVERSE, scale=4, shift=-1, pivot=1),
    "news_past": Feature("news", PAST_UNIT, scale=2),
    "news_around": Feature("news", AROUND_UNIT, scale=4),
    "no_news": Feature("news", EQUALS, scale=2, pivot=0),
    "delivery_mark": Feature("heard", EQUALS, scale=2, pivot=DELIVERY),
    "garbled_mark": Feature("heard", EQUALS, scale=2, pivot=GARBLED),
    "backlog_inverse": Feature("backlog", INVERSE, scale=4, shift=-2),
    "backlog_log": Feature("backlog", LOG, shift=-1),
    "weight_wide": Feature("weight", RATIO, scale=2, pivot=1),
    "erasure_wide": Feature("erasure", AS_IS, scale=4, shift=-1),
    "arrival_root": Feature("arrival", ROOT, scale=4, shift=-2),
    **{f"{gap}_past": Feature(gap, PAST_UNIT, scale=2) for gap in _GAPS},
}


def constant(value: float) -> Feature:
    return Feature("one", AS_IS, scale=value)


@helper
def shaped(x: float, form: int, pivot: float, unit: float) -> float:
    clipped = x if x < CLIP_UNITS * unit else CLIP_UNITS * unit
    if form == LINEAR:
        return clipped / unit - 1
    if form == SQUASHED:
        return (2 * clipped - unit) / (2 * clipped + unit)
    if form == EQUALS:
        return 1.0 if x == pivot else 0.0
    if form == RATIO:
        return (x - pivot) / (x + pivot)
    if form == SHARE:
        return (x - unit) / (x + unit)
    if form == INVERSE:
        return 1 / (x + pivot)
    if form == LOG:
        return math.log(x) if x < math.e**3 else 3.0
    if form == ROOT:
        return math.sqrt(x)
    if form == PAST_UNIT:
        return x / unit - 1 if x < 3 * unit else 2.0
    if form == AROUND_UNIT:
        return (clipped - unit) / (clipped + unit)
    if form == NEAR_UNIT:  # in fine steps around the unit
        past = clipped - unit + 0.5
        return past / (abs(past) + 0.5)
    if form == AT_UNIT:
        return 1.0 if x == unit else 0.0
    return x


#: A list of features, as kernels take it.
RECIPE = np.dtype(
    [
        ("count", np.int64),
        ("unit", np.float64),
        *((name, np.int64, MOST_FEATURES) for name in ("quantity", "form")),
        *((name, np.float64, MOST_FEATURES) for name in ("scale", "shift", "pivot")),
        ("quantities", np.float64, len(QUANTITIES)),  # of the user whose features are being made
    ]
)


def recipe_for(features: Sequence[Feature], level: Level, unit: float) -> Any:
    """An array of one RECIPE."""
    recipe, places = records(1, RECIPE), list(QUANTITIES)
    recipe["count"], recipe["unit"] = len(features), unit
    recipe["quantities"][0, places.index("one")] = 1
    for column, feature in enumerate(features):
        if not level.covers(feature.level):
            raise ValueError(f"feedback {level.name} does not know {feature.quantity}")
        numbers = feature._asdict() | {"quantity": places.index(feature.quantity)}
        for name, number in numbers.items():
            recipe[name][0, column] = number
    return recipe


@helper
def measure(known: Knowledge, quantities: Floats) -> None:
    """Write down the quantities that need no memory."""
    named = as_record(quantities, QUANTITY_FIELDS)
    named.since_attempt = known.since_attempt
    named.packet_age = known.packet_age
    named.weight = known.weight
    named.erasure = known.erasure
    named.arrival = known.arrival
    named.age = known.age
    named.gain = known.gain
    named.delivered = known.delivered
    named.heard = known.heard
    named.passive_age = known.passive_age
    for place in range(len(known.gaps)):
        quantities[_FIRST_GAP + place] = known.gaps[place]


@helper
def make_features(recipe: Any, quantities: Floats, features: Features) -> None:
    for column in range(recipe.count):
        x = quantities[recipe.quantity[column]]
        value = shaped(x, recipe.form[column], recipe.pivot[column], recipe.unit)
        features[column] = recipe.scale[column] * value + recipe.shift[column]
