"""Tasks in which users act on their own knowledge."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym.channel import kernels, rule
from aoi_gym.channel.memory import AttemptMemory
from aoi_gym.channel.observations import UserFeatures
from aoi_gym.channel.state import Channel
from aoi_gym.envs.task import Task
from aoi_gym.model.levels import USER_LEVELS, level_named
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.policies.protocol import level_of
from aoi_gym.policies.registry import PolicyLike, find_policy
from aoi_gym.policies.runner import start_crowd
from aoi_gym.policies.table import Table
from aoi_gym.support.arrays import Array, Bits, Features, Floats
from aoi_gym.support.checks import whole
from aoi_gym.support.decisions import zeros_and_ones
from aoi_gym.support.errors import InputError


class _UsersTask(Task):
    def __init__(
        self, num_envs: int | None, *, feedback: str = "none", history: int = 0, **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        self.level = level_named("feedback", feedback, USER_LEVELS)
        self.history = whole("history", history, 0, MAX_HISTORY)
        self._features = UserFeatures(self.scenario, self.level, self.history)
        self.observation_space = self._features.space()
        self.action_space = Discrete(2)

    def _begin_episode(self, channel: Channel) -> None:
        users = self.scenario.n_users
        uniforms = channel.uniforms(rule.START_MEMORY, users * (1 + self.history))
        by_user = uniforms.reshape(self.copies, -1, users).swapaxes(1, 2)
        self.memory = AttemptMemory(by_user.reshape(-1, 1 + self.history).copy(), self.scenario)
        if self.level.hears_channel:
            self.memory.fit_to(channel.active.reshape(-1))

    def _observe_every(self, step: int) -> Features:
        return self._features(self.memory.slots, self.channel.fact, step)

    def _play_slot(self, channel: Channel, sending: Bits) -> Floats:
        self.memory.update(sending.reshape(-1))
        return channel.step(sending)


class TeamTask(_UsersTask):
    """Every user is a row, and gets its copy's reward."""

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.rows_per_copy = self.scenario.n_users

    def observe(self) -> Features:
        return self._observe_every(1)

    def actions_for(self, sending: Bits) -> Array:
        return sending.astype(np.int64).reshape(-1)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        sending = zeros_and_ones("actions", actions, (channel.active.size,), self.copies)
        return self._play_slot(channel, sending).repeat(self.rows_per_copy, axis=1)


class UserTask(_UsersTask):
    """User 0 of cluster 0 is the row; the others follow `peers`."""

    def __init__(
        self, num_envs: int | None, *, peers: PolicyLike = "analytic", **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        named = find_policy(peers)
        if level_of(named.policy).is_central:
            raise InputError(f"peers must each decide for themselves, but {named.name} is central")
        self._peers = named.plan(self.scenario).policy

    def observe(self) -> Features:
        return self._observe_every(self.scenario.n_users)

    def actions_for(self, sending: Bits) -> Any:
        return sending[:, 0].astype(np.int64) if self.batch_shape else int(sending[0, 0])

    def _begin_episode(self, channel: Channel) -> None:
        super()._begin_episode(channel)
        if not isinstance(self._peers, Table):
            rng = np.random.default_rng(channel.keys)
            self._crowd = start_crowd(self._peers, channel, rng, together=True)
        elif self._peers.starts_steady:  # from their steady state, the peers are out of step
            uniforms = channel.uniforms(rule.START_MEMORY, self.scenario.n_users)
            by_copy = self.memory.slots.reshape(*uniforms.shape, -1)
            by_copy[:, 1:, 0] = self._peers.gaps.stationary_indices(uniforms[:, 1:])

    def _play(self, channel: Channel, actions: Any) -> Floats:
        own = zeros_and_ones("action", actions, self.batch_shape, self.copies)
        sending = self._peers_decide(channel)
        sending[:, :1] = own
        return self._play_slot(channel, sending)

    def _peers_decide(self, channel: Channel) -> Bits:
        if not isinstance(self._peers, Table):
            return self._crowd.decide(channel)
        # Tables draw from each copy's own key, so a copy is the same alone and in a batch.
        indices = self.memory.slots
        if not self._peers.starts_steady:
            indices = channel.fact(self._peers.index).reshape(-1, 1)
        return kernels.toss_coins(channel.keys, channel.slot, self._peers.chances, indices)
