"""Which features a user observes, for each setting of `observation`, `history` and `period`."""

from dataclasses import dataclass
from typing import Any

from aoi_gym.model.levels import USER_LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.observations.features import (
    FEATURES,
    MARKED_GAPS,
    OBSERVED_STATE,
    Feature,
    feature_named,
)
from aoi_gym.support.checks import choice, real, whole
from aoi_gym.support.errors import InputError

OBSERVATIONS = ("basic", "memory", "periodic", "open")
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
        if self.observation == "open" and self.period:
            raise InputError('observation="open" suits every size, so it takes no period')

    def as_keywords(self) -> dict[str, Any]:
        """As an environment takes them, and as its observation space tells them."""
        own = {"history": self.history, "observation": self.observation}
        return {"feedback": self.level.name, **own, "period": self.period or None}

    @classmethod
    def from_keywords(
        cls,
        feedback: str = "none",
        history: int = 0,
        observation: str = "basic",
        period: float | None = None,
    ) -> "ObservationSettings":
        level = level_named("feedback", feedback, USER_LEVELS)
        return cls(level, history, observation, checked_period(period))

    @property
    def needs_memory(self) -> bool:
        return self.observation != "basic" or self.period > 0

    @property
    def hint_note(self) -> str:
        """What a result says of a learner that saw this."""
        return f"it has the hint period={self.period:g}" if self.period else ""

    def features(self, scenario: Scenario) -> list[Feature]:
        return [feature_named(name, self.level, scenario) for name in self.feature_names(scenario)]

    def feature_names(self, scenario: Scenario) -> list[str]:
        """A user has a feature only where its level and the scenario call for it."""
        if self.observation == "periodic":
            names = _periodic(scenario, self.level, self.history)
        elif self.observation == "open":
            names = _open(scenario, self.level, self.history)
        else:
            names = self._counted_in_slots(scenario)
        names += OBSERVED_STATE
        if scenario.extension and self.observation != "open":  # an age may be far from the unit
            names += ["since_attempt_log", "age_log"]
        names = [name for name in names if self.level.covers(FEATURES[name].level)]
        for own in scenario.extensions.seen_at(self.level.name):
            names += [own, f"{own}_log"]
        return names

    def _counted_in_slots(self, scenario: Scenario) -> list[str]:
        names = basic_names(scenario, self.history)
        if self.observation == "memory":
            names += _memory(scenario, self.level)
        if self.period:
            names += [name for name in _period_marks(self.level) if name not in names]
        elif self.observation == "memory":  # given both, learners take turns even where that loses
            names += ["near_turn", "at_turn"]
        return names


def basic_names(scenario: Scenario, history: int) -> list[str]:
    names = ["since_attempt", "since_attempt_squashed", "age", "age_squashed"]
    names += [f"gap{place}" for place in range(history)]
    if scenario.has_arrivals:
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
    if scenario.has_arrivals:
        names += ["packet_is_new"]
        names += ["no_gain"] if level.hears_channel else ["news_past", "news_around", "no_news"]
    return names


def _open(scenario: Scenario, level: Level, history: int) -> list[str]:
    """Neither these nor their number depend on N."""
    names = ["since_attempt_log", "age_log_capped", "last_gap_log", "near_last_gap", "at_last_gap"]
    names += [f"at_{k}" for k in MARKED_GAPS]
    names += ["outcome0", "outcome1", "outcome2", "failure_share", "age_over_peaks"]
    names += ["delivery_mark", "garbled_mark", "backlog_inverse", "backlog_log"]
    names += ["idle_share", "garbled_share", "long_idle_share", "long_garbled_share"]
    names += ["deliveries_heard_log", "near_last_round", "at_last_round", "over_mean_round"]
    # Users that hear nobody, and always go back to their old slots, keep a full schedule for good.
    own_mark = "at_own_period" if "heard" in level.knows else "own_period_due"
    names += ["own_period_log", own_mark, "share_of_own_period"]
    names += ["turns_ahead", "at_turn_in_queue", "is_tossing", "split_turns"]
    names += ["may_rest", "may_rest_for_strangers"]
    if scenario.has_arrivals:
        names += ["packet_age_log", "packet_is_new", "gain_log_capped", "no_gain"]
    if not scenario.has_equal_users:
        names += ["weight", "erasure", "arrival"]
    return names + [f"gap{place}_log" for place in range(history)]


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
    if scenario.has_arrivals:
        names += ["packet_age_past", "packet_age_around", "packet_is_new"]
        if not level.hears_channel:
            names += ["news_past", "news_around", "no_news"]
    if "heard" in level.knows:
        names += ["delivery_mark", "garbled_mark", "backlog_inverse", "backlog_log"]
    if not scenario.has_equal_users:
        names += ["weight_wide", "erasure_wide", "arrival_root"]
    return names + [f"gap{place}_past" for place in range(history)]
