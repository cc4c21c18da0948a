"""The scenarios that an actor is trained for, and what its inputs are made from."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.fields import spelt
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario, scenario_flags, slug_of
from aoi_gym.networks.mlp import Mlp
from aoi_gym.networks.user_network import UserNetwork
from aoi_gym.observations.features import Feature, constant
from aoi_gym.observations.users import LONGEST_PERIOD, ObservationSettings
from aoi_gym.scoring.reference import aloha_gap
from aoi_gym.support.checks import InputError, real
from aoi_gym.theory.exact import exact_moments

_LARGEST_STAND_IN = 32
#: This share of the draws falls on each end of a range, where a network would otherwise guess.
_AT_EACH_END = 0.08
_RANGES_COVER = WIDE_MODEL


def starting_probability(scenario: Scenario) -> float:
    """Training starts from the best ALOHA, and takes its time scale from it."""
    return 1 / aloha_gap(scenario)


def delivery_gap(scenario: Scenario) -> float:
    """The mean slots between a user's deliveries under that ALOHA."""
    probability, kept = starting_probability(scenario), 1 - float(scenario.users.erasure.mean())
    return 1 / (probability * kept * max((1 - probability) ** (scenario.cluster_size - 1), 0.2))


@dataclass(frozen=True)
class ScenarioRange:
    """Every scenario whose fields each lie from those of `low` to those of `high`."""

    low: Scenario
    high: Scenario

    def __post_init__(self) -> None:
        for name, (low, high) in self.ranges.items():
            if not (self.low.has_equal_users and self.high.has_equal_users):
                raise InputError(f"a range of {name} needs equal users, so no lists")
            if name not in _RANGES_COVER.fields:
                raise InputError(f"{name} takes no range, since a network is not told its value")
            if self.low.extension:
                raise InputError(f"a range of {name} takes no extension")
            if low > high:
                raise InputError(f"the range of {name} must go from low to high, got {low}..{high}")

    @property
    def ranges(self) -> dict[str, tuple[Any, Any]]:
        ends = {name: (vars(self.low)[name], vars(self.high)[name]) for name in SCENARIO_FIELDS}
        return {name: (low, high) for name, (low, high) in ends.items() if low != high}

    def holds(self, scenario: Scenario) -> bool:
        if not (self.ranges and scenario.has_equal_users):
            return scenario == self.low
        lows, highs = vars(self.low), vars(self.high)
        return all(
            lows[name] <= value <= highs[name] if name in self.ranges else value == lows[name]
            for name, value in vars(scenario).items()
        )

    def draw(self, rng: np.random.Generator) -> Scenario:
        """Even in the logarithm of each field but z, unless its range starts at 0."""
        drawn = {}
        for name, (low, high) in self.ranges.items():
            share = rng.uniform(-_AT_EACH_END, 1 + _AT_EACH_END)
            is_scale = low > 0 and name != "z"
            value = low * (high / low) ** share if is_scale else low + (high - low) * share
            drawn[name] = min(max(round(value) if isinstance(low, int) else value, low), high)
        return replace(self.low, **drawn)

    def inputs(self, scenario: Scenario) -> list[float]:
        """How a network is told the scenario, in numbers that level off as N grows."""
        if not self.ranges:
            return []
        scenario = _RANGES_COVER.nearest(scenario)
        if scenario.w == 1:  # the clusters are then independent
            scenario = replace(scenario, n_clusters=self.low.n_clusters)
        probability, size = starting_probability(scenario), scenario.cluster_size
        active, passive = exact_moments(scenario, probability, 1 - probability)
        passive_share = scenario.cost(0, passive) / scenario.cost(active, passive)
        return [
            6 / size - 1,
            6 * probability - 1,
            math.log(scenario.n_clusters) - 1,
            2 * math.log(scenario.z) - 1.5,
            4 * float(scenario.users.erasure[0]) - 1,
            3 * size * probability - 2,
            scenario.n_users * probability / 2 - 1,
            5 * passive_share - 1,
            *[math.log(size * float(scenario.users.arrival[0])) / 2] * self.low.has_arrivals,
        ]

    def flags(self) -> str:
        """As the command line spells it."""
        if not self.ranges:
            return scenario_flags(self.low)
        return " ".join(f"{about['flags'][0]} {value}" for about, _, value in self._named(""))

    def slug(self) -> str:
        return slug_of(str(self)).replace("..", "to")

    def to_dict(self) -> dict[str, Any]:
        return {
            "scenario": self.low.to_dict(),
            **({"up_to": self.high.to_dict()} if self.ranges else {}),
        }

    @classmethod
    def taken_from(cls, stored: dict[str, Any]) -> "ScenarioRange":
        """Removes its keys from `stored`."""
        low = stored.pop("scenario")
        return cls(Scenario.from_dict(low), Scenario.from_dict(stored.pop("up_to", low)))

    def __str__(self) -> str:
        if not self.ranges:
            return str(self.low)
        return ", ".join(f"{about['symbol'] or name}={x}" for about, name, x in self._named("g"))

    def _named(self, form: str) -> list[tuple[Any, str, str]]:
        ends = {name: [value] for name, value in vars(self.low).items()} | self.ranges
        return [
            (each.metadata, each.name, "..".join(spelt(end, form) for end in ends[each.name]))
            for each in fields(Scenario)
            if each.metadata["symbol"] or list(ends[each.name]) != [each.default]
        ]


def stand_in(scenario: Scenario) -> Scenario:
    """A small scenario in which users without feedback face the same choice, in slower time.

    Their ages grow as N and the passive age does not, so w makes up for the missing users.
    """
    if scenario.cluster_size <= _LARGEST_STAND_IN or scenario.is_wide:
        return scenario
    active = scenario.w * (scenario.cluster_size / _LARGEST_STAND_IN) ** scenario.z
    return replace(scenario, cluster_size=_LARGEST_STAND_IN, w=active / (active + 1 - scenario.w))


#: The actor's output at about the time when a user sends.
_SENDING_LOGIT = 2.0


@dataclass(frozen=True)
class PolicyConfig:
    scenarios: ScenarioRange
    level: Level
    history: int = 0
    #: The environments' `period`, at the low end of the scenarios, or 0 for none.
    period: float = 0.0
    #: The share of its attempts that a user lets pass, so that no TDMA schedule lasts for ever.
    slip: float = 0.0
    observation: str = "basic"
    hints: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", period_or_zero(self.period))
        object.__setattr__(self, "slip", real("slip", self.slip, 0, 1, below=True))
        object.__setattr__(self, "observation", self.shown(self.scenarios.low).observation)

    def shown(self, scenario: Scenario) -> ObservationSettings:
        """The settings of an environment that shows its users what this actor sees."""
        period = self.period_in(scenario) if self.period else 0.0
        return ObservationSettings(self.level, self.history, self.observation, period, self.hints)

    def features(self, scenario: Scenario) -> list[Feature]:
        """That environment's, and over a range some numbers that tell the scenario."""
        shown = self.shown(scenario).features(scenario, self.scenarios.low)
        return [*shown, *map(constant, self.scenarios.inputs(scenario))]

    def period_in(self, scenario: Scenario) -> float:
        """It follows the best ALOHA's gap. With feedback it is whole, to serve as a period."""
        period = self.period
        if self.scenarios.ranges:
            period *= starting_probability(self.scenarios.low) / starting_probability(scenario)
        return max(float(round(period)), 2.0) if self.level.hears_channel else period

    def shift(self, scenario: Scenario) -> float:
        """What is added to the actor's logit. With a period, it gives the odds for all of it."""
        return -math.log(self.period_in(scenario)) if self.period else 0.0

    def network(self, actor: Mlp, scenario: Scenario) -> UserNetwork:
        """The actor as it is played.

        Users part after a collision by a spread of slots, which in a scenario larger than its
        stand-in is a smaller share of the period. So there the probability rises more steeply.
        """
        if actor.outputs not in (1, scenario.choices):
            raise InputError(f"the policy has {actor.outputs} choices, unlike in {scenario}")
        if self.period:
            steepness = (scenario.cluster_size / self._trained_in(scenario).cluster_size) ** (1 / 3)
            same_timing = (1 - steepness) * _SENDING_LOGIT + math.log(steepness)
            actor = actor.rescaled(steepness, same_timing + self.shift(scenario))
        return UserNetwork(actor, self.features(scenario), self.shown(scenario), self.slip)

    def drawn(self, rng: np.random.Generator) -> Scenario:
        """A scenario to train or validate in."""
        return self._trained_in(self.scenarios.draw(rng))

    def _trained_in(self, scenario: Scenario) -> Scenario:
        return (
            stand_in(scenario)
            if self.scenarios.ranges and not self.level.hears_channel
            else scenario
        )


def period_or_zero(period: object) -> float:
    return 0.0 if period == 0 else real("period (0 for none)", period, 1, LONGEST_PERIOD)
