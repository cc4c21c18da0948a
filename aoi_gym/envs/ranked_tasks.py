"""Tasks in which a controller chooses among each cluster's users by their rank."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiDiscrete

from aoi_gym.envs.central_tasks import SchedulerTask
from aoi_gym.envs.reward_units import terms_for
from aoi_gym.envs.task import REWARDS, EnvTask
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import CENTRAL
from aoi_gym.observations import ranking
from aoi_gym.rewards.own_reward import MOST_GROWTH
from aoi_gym.support.arrays import Array, Bits, Features, Floats
from aoi_gym.support.checks import choice
from aoi_gym.support.decisions import whole_numbers
from aoi_gym.support.errors import InputError

#: A controller knows every age already, so its memory is only that of the links, in the ranking.
RANKED = ("ranked", "memory")


def scheduler_task(num_envs: int | None, *, observation: str = "basic", **settings: Any) -> EnvTask:
    """The task of `AoI/Scheduler-v0`."""
    if choice("observation for a controller", observation, ("basic", *RANKED)) in RANKED:
        return RankedTask(num_envs, **settings)
    if settings.get("reward") == "own":
        raise InputError('for a controller, reward="own" comes with observation="ranked"')
    return SchedulerTask(num_envs, **settings)


class RankedTask(EnvTask):
    """A copy is a row, which holds the rows of `ranking` side by side."""

    level, rewards = CENTRAL, (*REWARDS, "own")

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        width, self._choices = ranking.ranked_sizes(self.scenario)
        self._lay_out(self.scenario.n_clusters + 1, width)
        self._tag_observation_space(observation="ranked")
        self._terms = terms_for(self.scenario, CENTRAL)

    def observe(self) -> Features:
        rows = self._ranks.of_state(self.channel.state)
        return rows.reshape(self.copies * self.rows_per_copy, -1)

    def critic_observations(self) -> Features:
        return np.log1p(np.column_stack(self._costs(self.channel)), dtype=np.float32)

    def actions_for(self, sending: Bits) -> Array:
        choices = self._ranks.choices_for(sending)
        played = self.channel.state._replace(sending=np.empty_like(sending))
        self._ranks.act(played, choices.clip(min=0))
        if not np.array_equal(played.sending, sending & (self.channel.fact("gain") > 0).ravel()):
            raise InputError(
                'the policy chose users that observation="ranked" cannot express; '
                "use AoI/Channel-v0"
            )
        return choices.clip(min=0).reshape(self._action_shape)

    def _lay_out(self, rows: int, width: int) -> None:
        self.observation_space = _bounded_box(rows * width)
        self.action_space = MultiDiscrete([self._choices] * rows)
        self._action_shape = (*self.batch_shape, rows)

    def _begin_episode(self, channel: Channel) -> None:
        self._ranks = ranking.RankedObservation(self.scenario, self.copies)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        choices = whole_numbers("action", actions, self._action_shape, 0, self._choices - 1)
        self._ranks.act(channel.state, choices.reshape(-1))
        with self._watched(channel):
            rewards = channel.step(channel.state.sending, begin_next=False)
        rewards = rewards.repeat(self.rows_per_copy, axis=1)
        if self.reward_kind == "own":
            rewards[0] = -self._softened(np.add(*self._costs(channel)))
        channel.begin_slot()
        self._ranks.next_slot(channel.state)
        return rewards

    def _softened(self, costs: Floats) -> Floats:
        highest = max(self._terms.highest_cost, self._terms.least_jam_cost)
        growth = np.minimum(1 + np.log(np.maximum(costs / highest, 1)), MOST_GROWTH)
        softened: Floats = np.minimum(costs, highest * growth)
        return softened

    def _costs(self, channel: Channel) -> tuple[Floats, Floats]:
        """For each row, the active and the passive cost that it pays, in the reward's unit."""
        by_user, passive = channel.costs()
        present = channel.state.clusters["n_present"].reshape(channel.shape[:2])
        active = self._active_costs(by_user.sum(axis=2) / present)
        return active / self._terms.unit, passive.repeat(self.rows_per_copy) / self._terms.unit

    def _active_costs(self, by_cluster: Floats) -> Floats:
        present = self.channel.state.clusters["n_present"].reshape(by_cluster.shape)
        means: Floats = np.average(by_cluster, 1, present if self.scenario.smallest else None)
        return means


class RankedRowsTask(RankedTask):
    """Each row of `ranking` is a row, so that one policy serves every cluster."""

    def _lay_out(self, rows: int, width: int) -> None:
        self.rows_per_copy = rows
        self.observation_space, self.action_space = _bounded_box(width), Discrete(self._choices)
        self._action_shape = (self.copies * rows,)

    def _active_costs(self, by_cluster: Floats) -> Floats:
        """Each row pays for the users that it decides for."""
        return np.column_stack([by_cluster, super()._active_costs(by_cluster)]).reshape(-1)


def _bounded_box(width: int) -> Box:
    return Box(-ranking.LARGEST, ranking.LARGEST, (width,), dtype=np.float32)
