"""What an actor's inputs are made from."""

import math
from dataclasses import dataclass

import numpy as np

from aoi_gym.agents.scenario_range import ScenarioRange, stand_in, starting_probability
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.user_program import UserNetwork
from aoi_gym.observations.feature_lists import LONGEST_PERIOD, ObservationSettings
from aoi_gym.observations.features import Feature, constant, feature_named
from aoi_gym.support.checks import real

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
    #: Policies with feedback from version 0.2 were held back from jams by a hand-written ceiling.
    has_ceiling: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "period", period_or_zero(self.period))
        object.__setattr__(self, "slip", real("slip", self.slip, 0, 1, below=True))
        object.__setattr__(self, "observation", self.shown(self.scenarios.low).observation)

    def shown(self, scenario: Scenario) -> ObservationSettings:
        """The settings of an environment that shows its users what this actor sees."""
        period = self.period_in(scenario) if self.period else 0.0
        return ObservationSettings(self.level, self.history, self.observation, period)

    def features(self, scenario: Scenario) -> list[Feature]:
        """That environment's, and over a range some numbers that tell the scenario."""
        names = self.shown(scenario).feature_names(self.scenarios.low)
        shown = [feature_named(name, self.level, scenario) for name in names]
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

    def fitted(self, actor: Actor, scenario: Scenario) -> Actor:
        """The actor as it is played.

        Users part after a collision by a spread of slots, which in a scenario larger than its
        stand-in is a smaller share of the period. So there the probability rises more steeply.
        """
        steepness = (scenario.cluster_size / self._trained_in(scenario).cluster_size) ** (1 / 3)
        same_timing = (1 - steepness) * _SENDING_LOGIT + math.log(steepness)
        return actor.rescaled(steepness, same_timing + self.shift(scenario))

    def network(
        self,
        actor: Actor,
        scenario: Scenario,
        settling: float = 0,
        kind: type[UserNetwork] = UserNetwork,
    ) -> UserNetwork:
        played = self.fitted(actor, scenario) if self.period else actor
        inputs = self.features(scenario), self.shown(scenario), scenario
        return kind(
            played, *inputs, settling, is_vetted=True, slip=self.slip, has_ceiling=self.has_ceiling
        )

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
    return 0.0 if period == 0 else real("period, or pace (0 for none)", period, 1, LONGEST_PERIOD)


def first_observation(period: float) -> str:
    """What an actor saw before `observation` could be chosen."""
    return "periodic" if period else "basic"
