"""What a user observes, for each setting of `observation`, `history` and `period`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.compiler.jit import helper
from aoi_gym.compiler.pointers import as_record
from aoi_gym.model.levels import USER_LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY, State, knowledge, shape_of
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.features import (
    CLIP_UNITS,
    FEATURES,
    LARGEST,
    LINEAR,
    MARKED_GAPS,
    MOST_MARKED_CHOICES,
    RECIPE,
    Feature,
    feature_named,
    make_features,
    recipe_for,
    state_feature_names,
)
from aoi_gym.observations.memory import (
    MEMORY,
    SATURATED_LOAD,
    look,
    shortest_own_period,
    usual_load,
)
from aoi_gym.observations.own_period import FIRST_PERIOD
from aoi_gym.support.arrays import Array, Floats, Ints
from aoi_gym.support.checks import InputError, choice, real, whole

OBSERVATIONS = ("basic", "memory", "periodic", "open")
HINTED = ("memory", "open")
LONGEST_PERIOD = 10**7


def checked_period(period: object) -> float:
    """0 for None."""
    return 0.0 if period is None else real("period", period, 1, LONGEST_PERIOD)


@dataclass(frozen=True)
class ObservationSettings:
    """What a user is shown, apart from the scenario."""

    level: Level
    history: int = 0
    observation: str = "basic"
    #: In slots, or 0 for none.
    period: float = 0.0
    #: Whether it has the state of rules: `take-turns`, or if it is open `eca` and `open-queue`.
    hints: bool = False

    def __post_init__(self) -> None:
        checked = {
            "history": whole("history", self.history, 0, MAX_HISTORY),
            "observation": choice("observation", self.observation, OBSERVATIONS),
            "period": checked_period(self.period or None),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.observation == "periodic" and not self.period:
            raise InputError('observation="periodic" counts slots in periods, so it needs a period')
        if not isinstance(self.hints, bool) or (self.hints and self.observation not in HINTED):
            raise InputError(f'hints is True only with "open" or "memory", got {self.hints!r}')
        if self.observation == "open" and self.period:
            raise InputError('observation="open" suits every size, so it takes no period')

    def as_keywords(self) -> dict[str, Any]:
        """As an environment takes them, and as its observation space tells them."""
        own = {"history": self.history, "observation": self.observation}
        return {
            "feedback": self.level.name,
            **own,
            "period": self.period or None,
            "hints": self.hints,
        }

    @classmethod
    def from_keywords(
        cls,
        feedback: str = "none",
        history: int = 0,
        observation: str = "basic",
        period: float | None = None,
        hints: bool = False,
    ) -> "ObservationSettings":
        level = level_named("feedback", feedback, USER_LEVELS)
        return cls(level, history, observation, checked_period(period), hints)

    @property
    def needs_memory(self) -> bool:
        return self.observation != "basic" or self.period > 0

    @property
    def hint_note(self) -> str:
        """What a result says of a learner that saw this."""
        if self.period:
            return f"it has the hint period={self.period:g}"
        rules = {("open", "ack"): "eca", ("open", "sense"): "eca and open-queue"}
        rules["memory", "sense"] = "take-turns"
        shown = rules.get((self.observation, self.level.name)) if self.hints else None
        return f"it has the hint of the state of {shown}" if shown else ""

    def features(self, scenario: Scenario, trained_in: Scenario | None = None) -> list[Feature]:
        """A network is shown the features that it was trained on, by their names."""
        names = self.feature_names(trained_in or scenario)
        return [feature_named(name, self.level, scenario) for name in names]

    def feature_names(self, scenario: Scenario) -> list[str]:
        """A user has a feature only where its level and the scenario call for it."""
        if self.observation == "periodic":
            names = _periodic(scenario, self.level, self.history)
        elif self.observation == "open":
            names = _open(scenario, self.level, self.history, self.hints)
        else:
            names = self._counted_in_slots(scenario)
        names += self._of_choices(scenario.choices)
        if scenario.extension and self.observation != "open":  # an age may be far from the unit
            names += ["since_attempt_log", "age_log"]
        names = [name for name in names if self.level.covers(FEATURES[name].level)]
        for own in scenario.extensions.seen_at(self.level.name):
            names += state_feature_names(own)
        return names

    def _of_choices(self, choices: int) -> list[str]:
        if not 1 < choices <= MOST_MARKED_CHOICES:
            return ["last_choice_log"] * (choices > 1)
        forms = [
            "last_choice{}",
            *["fare{}"] * self.needs_memory,
            *["choice{}_due"] * (self.period > 0),
        ]
        return [form.format(choice) for form in forms for choice in range(choices)]

    def _counted_in_slots(self, scenario: Scenario) -> list[str]:
        names = basic_names(scenario, self.history)
        if self.observation == "memory":
            names += _memory(scenario, self.level)
        if self.period:
            names += [name for name in _period_marks(self.level) if name not in names]
        elif self.hints:  # given both, learners take turns even where that loses
            names += ["near_turn", "at_turn"]
        return names


def basic_names(scenario: Scenario, history: int) -> list[str]:
    names = ["since_attempt", "since_attempt_squashed", "age", "age_squashed"]
    names += [f"gap{place}" for place in range(history)]
    if scenario.has_packet_ages:
        names += ["packet_age", "packet_age_squashed", "gain", "gain_squashed", "delivered"]
    names += ["heard_delivery", "heard_garbled"]
    own = {"weight": scenario.weights, "erasure": scenario.erasure, "arrival": scenario.arrival}
    return names + [name for name, setting in own.items() if isinstance(setting, tuple)]


def _memory(scenario: Scenario, level: Level) -> list[str]:
    if level.hears_channel:
        names = ["last_gap", "near_last_gap", "at_last_gap"]
        names += ["outcome0", "outcome1", "outcome2", "failures", "has_delivered"]
        names += ["round_share", "garbled_share", "idle_slots"]
    else:
        names = ["last_gap", "lag", "phase"]
    if scenario.has_packet_ages:
        names += ["packet_is_new"]
        names += ["no_gain"] if level.hears_channel else ["news_past", "news_around", "no_news"]
    return names


def _open(scenario: Scenario, level: Level, history: int, hints: bool) -> list[str]:
    """Neither these nor their number depend on N."""
    names = ["since_attempt_log", "age_log_capped", "last_gap_log", "near_last_gap", "at_last_gap"]
    names += [f"at_{k}" for k in MARKED_GAPS if hints or k != FIRST_PERIOD]  # `eca` begins with it
    names += ["outcome0", "outcome1", "outcome2", "failure_share", "age_over_peaks"]
    names += ["delivery_mark", "garbled_mark", "backlog_inverse", "backlog_log"]
    names += ["idle_share", "garbled_share", "long_idle_share", "long_garbled_share"]
    names += ["deliveries_heard_log", "near_last_round", "at_last_round", "over_mean_round"]
    if hints:
        names += _hints(level)
    if scenario.has_packet_ages:
        names += ["packet_age_log", "packet_is_new", "gain_log_capped", "no_gain"]
    if not scenario.has_equal_users:
        names += ["weight", "erasure", "arrival"]
    return names + [f"gap{place}_log" for place in range(history)]


def _hints(level: Level) -> list[str]:
    # Users that hear nobody, and always go back to their old slots, keep a full schedule for good.
    own_mark = "at_own_period" if "heard" in level.knows else "own_period_due"
    names = ["own_period_log", own_mark, "share_of_own_period"]
    names += ["turns_ahead", "at_turn_in_queue", "is_tossing", "split_turns"]
    return [*names, "may_rest", "may_rest_for_strangers"]


def _period_marks(level: Level) -> list[str]:
    if level.hears_channel:
        return ["since_attempt_near", "since_attempt_at", "gain_near", "gain_at"]
    return ["since_attempt_near", "lag", "phase"]


def _periodic(scenario: Scenario, level: Level, history: int) -> list[str]:
    """With every count in periods, the same weights play faster or slower as the period changes."""
    names = ["since_attempt_past", "since_attempt_around"]
    if level.hears_channel:
        names += ["since_attempt_near", "since_attempt_at"]
        names += ["gain_past", "gain_around", "gain_near", "gain_at", "won"]
    else:
        names += ["lag", "phase"]
    if scenario.has_packet_ages:
        names += ["packet_age_past", "packet_age_around", "packet_is_new"]
        if not level.hears_channel:
            names += ["news_past", "news_around", "no_news"]
    if "heard" in level.knows:
        names += ["delivery_mark", "garbled_mark", "backlog_inverse", "backlog_log"]
    if not scenario.has_equal_users:
        names += ["weight_wide", "erasure_wide", "arrival_root"]
    return names + [f"gap{place}_past" for place in range(history)]


def user_recipe(
    features: Sequence[Feature], settings: ObservationSettings, scenario: Scenario
) -> Floats:
    """One RECIPE, with all that `look` needs too."""
    unit, hears = user_unit(scenario), "heard" in settings.level.knows
    recipe = recipe_for(features, settings.level, unit, settings.period)
    if settings.needs_memory:
        recipe["period"], recipe["load"] = settings.period or unit, usual_load(scenario) * hears
        recipe["marked_choices"] = scenario.choices * (1 < scenario.choices <= MOST_MARKED_CHOICES)
    if settings.observation == "open":
        recipe["is_open"], recipe["period"] = True, 1  # which none of its features reads
        recipe["load"], recipe["has_hints"] = SATURATED_LOAD * hears, settings.hints
        recipe["shortest_period"] = shortest_own_period(scenario)
    return np.asarray(recipe).view(np.float64)


def memory_floats(settings: ObservationSettings) -> int:
    return MEMORY.itemsize // 8 * settings.needs_memory


def user_space(settings: ObservationSettings, scenario: Scenario) -> Box:
    names, basic = settings.feature_names(scenario), basic_names(scenario, settings.history)
    low, high = np.full((2, len(names)), [[-LARGEST], [LARGEST]], np.float32)
    for column, name in enumerate(names):
        if name in basic:
            low[column], high[column] = -1, CLIP_UNITS - 1 if FEATURES[name].form == LINEAR else 1
    return Box(low, high, dtype=np.float32)


@helper
def observe_users(state: State, settings: Floats, memory: Floats, users: Ints, out: Any) -> None:
    """Into the flat `out`, with a row for each of `users`. An empty seat's is all 0.

    A memory must be shown every slot, and may be shown one again.
    """
    (_, clusters, size), recipe = shape_of(state), as_record(settings, RECIPE)
    for row in range(len(users)):
        user, features = users[row], out[row * recipe.count :]
        if state.age[user]:
            cluster: Any = np.uint32(user) // np.uint32(size)
            env = cluster // np.uint32(clusters)
            look(knowledge(state, env, cluster, user), state.envs[env], memory[row], recipe)
            make_features(recipe, recipe.quantities, features)
        else:
            for column in range(recipe.count):
                features[column] = 0


def could_be_a_users(observations: Array, kind: str) -> bool:
    """The two forms of k that begin an observation must agree, whatever their unit."""
    first, second = observations[observations.any(axis=1), :2].astype(np.float64).T
    if kind == "open":  # it has one form, which must stand for a whole number
        counts = np.sinh(first - FEATURES["since_attempt_log"].shift)
        return bool(np.allclose(counts, np.round(counts), rtol=1e-4))
    if kind != "periodic":
        return bool(np.allclose(second, (2 * first + 1) / (2 * first + 3), atol=1e-4))
    is_clipped = first == 4
    return bool(np.allclose(second[~is_clipped], (4 * first / (first + 4))[~is_clipped], atol=1e-4))
