"""The table of features: the bounded numbers that any learner, ours or yours, can be shown.

A feature is a quantity in some form. Its level is that of its quantity, and counts of slots are
measured in a unit that suits the scenario. An observation is a list of features.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, records
from aoi_gym.compiler.pointers import as_record
from aoi_gym.model.extension import MOST_STATE
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.levels import ACK, LEVELS, NONE, SENSE, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import LEVEL_OF_FACT, MAX_HISTORY, Knowledge
from aoi_gym.model.step import DELIVERY, GARBLED
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.support.checks import InputError

#: Counts of slots are clipped at this many units.
CLIP_UNITS = 8
#: A lag is a whole number of these steps in a unit.
LAG_STEPS = 48
MOST_FEATURES = 192
#: With more choices than this, a user is shown its last one as a number.
MOST_MARKED_CHOICES = 16
#: Periods that divide each other can share a channel, so an open observation marks these.
MARKED_GAPS = (4, 8, 16, 32, 64)
#: No feature is larger than this, either way.
LARGEST = 12

GAPS = tuple(f"gap{place}" for place in range(MAX_HISTORY))
FARES = tuple(f"fare{choice}" for choice in range(MOST_MARKED_CHOICES))
EXTRAS = tuple(f"extra{column}" for column in range(FIRST_STATE + MOST_STATE))
_MEASURED = [name for name in LEVEL_OF_FACT if name not in ("gaps", "fresh", "present")]
#: The lowest level that knows each quantity.
QUANTITIES: dict[str, Level] = {
    **{name: LEVELS[LEVEL_OF_FACT[name]] for name in _MEASURED},
    # What `memory` works out from a user's past.
    **dict.fromkeys(("lag", "phase", "news", "last_gap", "past_last_gap"), NONE),
    **dict.fromkeys(("won", "outcome0", "outcome1", "outcome2", "failures", "has_delivered"), ACK),
    **dict.fromkeys(("backlog", "round_share", "past_turn", "garbled_share", "idle_slots"), SENSE),
    # The same, for `observation="open"`.
    **dict.fromkeys(("failure_share", "age_over_peaks"), ACK),
    **dict.fromkeys(("idle_share", "long_idle_share", "long_garbled_share"), SENSE),
    **dict.fromkeys(("deliveries_heard", "past_last_round", "over_mean_round"), SENSE),
    **dict.fromkeys(("own_period", "own_phase", "own_wait", "share_of_own_period"), ACK),
    **dict.fromkeys(("turns_ahead", "is_tossing", "split_turns"), SENSE),
    **dict.fromkeys(("may_rest", "may_rest_for_strangers"), SENSE),
    # Where attempts have a choice: how each has fared, and which is due a period later.
    **dict.fromkeys((*FARES, "choice_due"), ACK),
    "one": NONE,
    **dict.fromkeys(GAPS, NONE),
    # The columns of `State.extra`. `feature_named` finds only those that a level sees.
    **dict.fromkeys(EXTRAS, NONE),
}
QUANTITY_FIELDS = np.dtype([(name, np.float64) for name in QUANTITIES])
_FIRST_GAP, FIRST_FARE, _FIRST_EXTRA = (list(QUANTITIES).index(x[0]) for x in (GAPS, FARES, EXTRAS))

#: The forms, which `shaped` defines.
AS_IS, LINEAR, SQUASHED, EQUALS, RATIO, SHARE, INVERSE, LOG, ROOT = range(9)
PAST_UNIT, AROUND_UNIT, NEAR_UNIT, AT_UNIT, NEAR_ZERO, CLIPPED, ASINH = range(9, 16)
#: Most of its arguments are small counts, and a lookup takes a tenth of the time.
_ASINH_OF_COUNT = np.arcsinh(np.arange(1024))


class Feature(NamedTuple):
    """`scale` times the form of the quantity, plus `shift`."""

    quantity: str
    form: int
    scale: float = 1.0
    shift: float = 0.0
    #: The number that the forms EQUALS, RATIO, INVERSE and NEAR_ZERO take, and any cap of ASINH.
    pivot: float = 0.0
    #: Whether its unit is the period, and not the scenario's.
    in_periods: bool = False

    @property
    def level(self) -> Level:
        return QUANTITIES[self.quantity]


FEATURES = {
    # The observation of a user in an environment.
    "since_attempt": Feature("since_attempt", LINEAR),
    "since_attempt_squashed": Feature("since_attempt", SQUASHED),
    "age": Feature("age", LINEAR),
    "age_squashed": Feature("age", SQUASHED),
    **{gap: Feature(gap, LINEAR) for gap in GAPS},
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
    "last_choice_log": Feature("last_choice", ASINH, shift=-1),
    **{f"last_choice{k}": Feature("last_choice", EQUALS, pivot=k) for k in range(len(FARES))},
    **{f"choice{k}_due": Feature("choice_due", EQUALS, 4, pivot=k + 1) for k in range(len(FARES))},
    **{fare: Feature(fare, AS_IS, scale=2) for fare in FARES},
    # For counts of any size, where no unit suits the scenario.
    "since_attempt_log": Feature("since_attempt", ASINH, shift=-3),
    "age_log": Feature("age", ASINH, shift=-3),
    # In a jam these would grow without end, and a user that is keener with age would never leave.
    "age_log_capped": Feature("age", ASINH, shift=-3, pivot=1000),
    "gain_log_capped": Feature("gain", ASINH, shift=-3, pivot=1000),
    "packet_age_log": Feature("packet_age", ASINH, shift=-1),
    "last_gap_log": Feature("last_gap", ASINH, shift=-3),
    **{f"{gap}_log": Feature(gap, ASINH, shift=-3) for gap in GAPS},
    **{f"at_{k}": Feature("since_attempt", EQUALS, scale=2, pivot=k) for k in MARKED_GAPS},
    "failure_share": Feature("failure_share", AS_IS, scale=4, shift=-1),
    "age_over_peaks": Feature("age_over_peaks", RATIO, scale=2, pivot=1),
    **{
        name: Feature(name, AS_IS, scale=4, shift=-1)
        for name in ("idle_share", "long_idle_share", "long_garbled_share")
    },
    "deliveries_heard_log": Feature("deliveries_heard", ASINH, shift=-2),
    "near_last_round": Feature("past_last_round", NEAR_ZERO, scale=2, pivot=1),
    "at_last_round": Feature("past_last_round", EQUALS, scale=2, pivot=0),
    "over_mean_round": Feature("over_mean_round", RATIO, scale=4, pivot=1),
    "own_period_log": Feature("own_period", ASINH, shift=-3.5),
    "at_own_period": Feature("own_phase", EQUALS, scale=4, pivot=0),
    "own_period_due": Feature("own_wait", EQUALS, scale=4, pivot=0),
    "share_of_own_period": Feature("share_of_own_period", RATIO, scale=2, pivot=1),
    "turns_ahead": Feature("turns_ahead", RATIO, pivot=2),
    "at_turn_in_queue": Feature("turns_ahead", EQUALS, scale=4, pivot=0),
    "is_tossing": Feature("is_tossing", AS_IS, scale=2),
    "split_turns": Feature("split_turns", RATIO, pivot=1),
    "may_rest": Feature("may_rest", AS_IS, scale=4),
    "may_rest_for_strangers": Feature("may_rest_for_strangers", AS_IS, scale=8),
    # The summary of a user's past.
    "last_gap": Feature("last_gap", AROUND_UNIT),
    "near_last_gap": Feature("past_last_gap", NEAR_ZERO, scale=0.5, pivot=1),
    "at_last_gap": Feature("past_last_gap", EQUALS, scale=1, pivot=0),
    **{name: Feature(name, AS_IS) for name in ("outcome0", "outcome1", "outcome2")},
    "failures": Feature("failures", RATIO, scale=2, pivot=4),
    "has_delivered": Feature("has_delivered", AS_IS, scale=2, shift=-1),
    "round_share": Feature("round_share", RATIO, scale=2, pivot=1),
    "near_turn": Feature("past_turn", NEAR_ZERO, scale=2, pivot=1),
    "at_turn": Feature("past_turn", EQUALS, scale=4, pivot=0),
    "garbled_share": Feature("garbled_share", AS_IS, scale=4, shift=-1),
    "idle_slots": Feature("idle_slots", RATIO, scale=2, pivot=3),
    "won": Feature("won", AS_IS, scale=2, shift=-1),
    "packet_is_new": Feature("packet_age", INVERSE, scale=4, shift=-1, pivot=1),
    "no_news": Feature("news", EQUALS, scale=2, pivot=0),
    "no_gain": Feature("gain", EQUALS, scale=2, pivot=0),
    "delivery_mark": Feature("heard", EQUALS, scale=2, pivot=DELIVERY),
    "garbled_mark": Feature("heard", EQUALS, scale=2, pivot=GARBLED),
    "backlog_inverse": Feature("backlog", INVERSE, scale=4, shift=-2),
    "backlog_log": Feature("backlog", LOG, shift=-1),
    "weight_wide": Feature("weight", RATIO, scale=2, pivot=1),
    "erasure_wide": Feature("erasure", AS_IS, scale=4, shift=-1),
    "arrival_root": Feature("arrival", ROOT, scale=4, shift=-2),
    # Measured against the period, so that a policy can single out the slot a period later.
    "since_attempt_past": Feature("since_attempt", PAST_UNIT, scale=2, in_periods=True),
    "since_attempt_around": Feature("since_attempt", AROUND_UNIT, scale=4, in_periods=True),
    "since_attempt_near": Feature("since_attempt", NEAR_UNIT, scale=2, in_periods=True),
    "since_attempt_at": Feature("since_attempt", AT_UNIT, scale=4, in_periods=True),
    "gain_past": Feature("gain", PAST_UNIT, scale=2, in_periods=True),
    "gain_around": Feature("gain", AROUND_UNIT, scale=4, in_periods=True),
    "gain_near": Feature("gain", NEAR_UNIT, scale=2, in_periods=True),
    "gain_at": Feature("gain", AT_UNIT, scale=4, in_periods=True),
    "lag": Feature("lag", AS_IS, scale=2 / LAG_STEPS),
    "phase": Feature("phase", AS_IS, scale=3),
    "packet_age_past": Feature("packet_age", PAST_UNIT, scale=2, in_periods=True),
    "packet_age_around": Feature("packet_age", AROUND_UNIT, scale=4, in_periods=True),
    "news_past": Feature("news", PAST_UNIT, scale=2, in_periods=True),
    "news_around": Feature("news", AROUND_UNIT, scale=4, in_periods=True),
    **{f"{gap}_past": Feature(gap, PAST_UNIT, scale=2, in_periods=True) for gap in GAPS},
}


def state_feature_names(own: str) -> list[str]:
    """Of a piece of an extension's state: as it is, and its logarithm."""
    name = f"state_{own}" if own in FEATURES or f"{own}_log" in FEATURES else own
    return [name, f"{name}_log"]


def feature_named(name: str, level: Level, scenario: Scenario) -> Feature:
    """One of `FEATURES`, or a piece of an extension's state, as it is or with "_log"."""
    for place, own in enumerate(scenario.extensions.seen_at(level.name)):
        for known, form in zip(state_feature_names(own), (CLIPPED, ASINH), strict=True):
            if name == known:
                return Feature(EXTRAS[FIRST_STATE + place], form)
    if name not in FEATURES:
        raise InputError(f"the policy observes {name}, which no extension of {scenario} shows it")
    return FEATURES[name]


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
    if form == NEAR_ZERO:
        return (x + 0.5) / (abs(x + 0.5) + pivot)
    if form == CLIPPED:
        return min(max(x, -LARGEST), LARGEST)
    if form == ASINH:  # x near 0, and its logarithm further out
        x = min(x, pivot) if pivot else x
        if 0 <= x < len(_ASINH_OF_COUNT) and x == int(x):
            return float(_ASINH_OF_COUNT[int(x)])
        return min(max(math.asinh(x), -LARGEST), LARGEST)
    return x


#: A list of features, as kernels take it.
RECIPE = np.dtype(
    [
        ("count", np.int64),
        *((name, np.int64, MOST_FEATURES) for name in ("quantity", "form")),
        *((name, np.float64, MOST_FEATURES) for name in ("scale", "shift", "pivot", "unit")),
        ("period", np.float64),  # that the memory measures against; 0 if no feature needs memory
        ("load", np.float64),  # for the backlog; 0 below `sense`, where nothing is heard
        ("is_open", np.int64),  # whether the memory is that of `observation="open"`
        ("has_hints", np.int64),  # and whether it follows two rules there
        ("marked_choices", np.int64),
        ("shortest_period", np.int64),  # that a user's own period may be there
        ("quantities", np.float64, len(QUANTITIES)),  # of the user whose features are being made
    ]
)


def recipe_for(features: Sequence[Feature], level: Level, unit: int, period: float = 0) -> Any:
    """An array of one RECIPE. Without a period, the unit stands in for it."""
    recipe, places = records(1, RECIPE), list(QUANTITIES)
    recipe["count"] = len(features)
    recipe["quantities"][0, places.index("one")] = 1
    for column, feature in enumerate(features):
        if not level.covers(feature.level):
            raise ValueError(f"feedback {level.name} does not know {feature.quantity}")
        recipe["quantity"][0, column] = places.index(feature.quantity)
        for name in ("form", "scale", "shift", "pivot"):
            recipe[name][0, column] = getattr(feature, name)
        recipe["unit"][0, column] = period if feature.in_periods and period else unit
    return recipe


@helper
def measure(known: Knowledge, quantities: Floats) -> None:
    """Write down the quantities that need no memory."""
    named = as_record(quantities, QUANTITY_FIELDS)
    named.since_attempt, named.last_choice = known.since_attempt, known.last_choice
    named.age, named.packet_age, named.gain = known.age, known.packet_age, known.gain
    named.weight, named.erasure, named.arrival = known.weight, known.erasure, known.arrival
    named.delivered, named.heard = known.delivered, known.heard
    for place in range(len(known.gaps)):
        quantities[_FIRST_GAP + place] = known.gaps[place]
    for column in range(FIRST_STATE, len(known.extra)):
        quantities[_FIRST_EXTRA + column] = known.extra[column]


@helper
def make_features(recipe: Any, quantities: Floats, features: Array) -> None:
    for column in range(recipe.count):
        x = quantities[recipe.quantity[column]]
        value = shaped(x, recipe.form[column], recipe.pivot[column], recipe.unit[column])
        features[column] = recipe.scale[column] * value + recipe.shift[column]
