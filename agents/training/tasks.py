"""The public tasks of one controller, in the form that our networks take."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.agents.kinds import markov_choice
from aoi_gym.agents.scenario_range import starting_probability
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.envs.central_tasks import MarkovTask
from aoi_gym.envs.ranked_tasks import RankedRowsTask
from aoi_gym.model.channel import Channel
from aoi_gym.support.arrays import Features, Floats

_CRITIC_INPUTS = 2


class ControllerTraining(RankedRowsTask):
    """`vector_env(feedback="central")`, with what the critic sees after each observation."""

    def __init__(self, settings: TrainingSettings) -> None:
        super().__init__(settings.copies, **vars(settings.scenario), **settings.environment)
        self._gamma = settings.gamma
        inputs = settings.learner.layout(settings.config).inputs + _CRITIC_INPUTS
        self.observation_space = Box(-100, 100, (inputs,), dtype=np.float32)

    def observe(self) -> Features:
        return np.hstack([super().observe(), self.critic_observations()])

    def step(self, actions: Any) -> Floats:
        """Centred and scaled so that returns are of order one."""
        return (1 + super().step(actions)) * (1 - self._gamma)


class MarkovTraining(MarkovTask):
    """`AoI/Markov-v0`. The logarithm of a long block's cost keeps wild tries from dominating."""

    def __init__(self, settings: TrainingSettings) -> None:
        block = round(200 / starting_probability(settings.scenario))
        arguments: dict[str, Any] = {"block_slots": min(block, 200_000), "reward": "log"}
        super().__init__(settings.copies, **vars(settings.scenario), **arguments)
        self.action_space = Box(-10, 10, (2,), dtype=np.float32)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        return super()._play(channel, 2 * markov_choice(actions, self.scenario) - 1)
