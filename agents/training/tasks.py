"""The tasks of one controller: the actor's inputs first, then extras for the critic alone."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from aoi_gym.agents.kinds import markov_choice
from aoi_gym.agents.scenario_range import starting_probability
from aoi_gym.agents.training.settings import Settings
from aoi_gym.envs.central_tasks import MarkovTask
from aoi_gym.envs.task import EnvTask
from aoi_gym.model import ranking
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import CENTRAL
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.support.arrays import Features, Floats
from aoi_gym.theory.bound import lower_bound

# Costs above this many times the usual one count by their logarithm, so that a jam cannot
# wreck the critic. Checkpoints are still chosen on the true F.
_LARGEST_LINEAR_COST = 100.0


class TrainingTask(EnvTask):
    def __init__(self, settings: Settings, **arguments: Any) -> None:
        super().__init__(settings.copies, **vars(settings.scenario), **arguments)
        self.settings = settings
        self.layout = settings.learner.layout(settings.config)

    def _with_critic_inputs(self, count: int) -> None:
        self.observation_space = Box(-100, 100, (self.layout.inputs + count,), dtype=np.float32)

    def _reward(self, relative_cost: Floats) -> Floats:
        """Centred and scaled so that returns are of order one."""
        excess = np.log(np.maximum(relative_cost / _LARGEST_LINEAR_COST, 1))
        cost = np.minimum(relative_cost, _LARGEST_LINEAR_COST) + _LARGEST_LINEAR_COST * excess
        reward: Floats = (1 - cost.reshape(1, -1)) * (1 - self.settings.gamma)
        return reward


class RankTask(TrainingTask):
    """The rows of `ranked_inputs`. Each pays for the users it decides for, and the passive one."""

    level = CENTRAL

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.rows_per_copy = self.scenario.n_clusters + 1
        self.action_space = Discrete(self.layout.outputs)
        self._with_critic_inputs(2)
        self._usual_cost = lower_bound(self.scenario) or usual_cost(self.scenario) / 4
        self._ranking = ranking.ranking_for(self.scenario, ranking.input_planes(self.scenario))
        clusters = self.copies * self.scenario.n_clusters
        self._candidates = np.empty((clusters, self.layout.outputs - 1), np.int64)

    def observe(self) -> Features:
        rows = np.zeros((self.copies * self.rows_per_copy, self.layout.inputs + 2), np.float32)
        ranking.observe_ranks(self.channel.state, self._ranking, rows, self._candidates)
        rows[:, -2:] = np.log1p(np.stack(self._shares(self.channel), axis=-1)).reshape(-1, 2)
        return rows

    def _play(self, channel: Channel, actions: Any) -> Floats:
        ranking.act_on_ranks(channel.state, actions, self._candidates)
        channel.step(channel.state.sending, begin_next=False)
        reward = self._reward(np.add(*self._shares(channel)))
        channel.begin_slot()
        return reward

    def _shares(self, channel: Channel) -> tuple[Floats, Floats]:
        """Each row's active and passive cost, in units of the usual one."""
        by_user, passive = channel.costs()
        by_cluster = by_user.mean(axis=2)
        active = np.column_stack([by_cluster, by_cluster.mean(axis=1)])
        return active / self._usual_cost, np.ones_like(active) * passive[:, None] / self._usual_cost


class ChainTask(TrainingTask, MarkovTask):
    """`AoI/Markov-v0`. The logarithm of a long block's cost keeps wild tries from dominating."""

    def __init__(self, settings: Settings) -> None:
        block = round(200 / starting_probability(settings.scenario))
        super().__init__(settings, block_slots=min(block, 200_000), reward="log")
        self.action_space = Box(-10, 10, (2,), dtype=np.float32)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        return super()._play(channel, 2 * markov_choice(actions, self.scenario) - 1)
