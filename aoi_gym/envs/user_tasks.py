"""Tasks in which users act on their own knowledge."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym.envs import kernels
from aoi_gym.envs.fused import FusedStep
from aoi_gym.envs.task import EnvTask, Transition
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.levels import USER_LEVELS, level_named
from aoi_gym.model.observations import UserObservation
from aoi_gym.model.randomness import draws
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.model.step import START_MEMORY
from aoi_gym.policies.protocol import level_of
from aoi_gym.policies.registry import PolicyLike, find_policy
from aoi_gym.policies.runner import start_runner
from aoi_gym.policies.table import Table
from aoi_gym.support.arrays import Array, Bits, Features, Floats
from aoi_gym.support.checks import whole
from aoi_gym.support.decisions import zeros_and_ones
from aoi_gym.support.errors import InputError


class _UsersTask(EnvTask):
    def __init__(
        self, num_envs: int | None, *, feedback: str = "none", history: int = 0, **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        self.level = level_named("feedback", feedback, USER_LEVELS)
        self.history = whole("history", history, 0, MAX_HISTORY)
        self._observation = UserObservation(self.scenario, self.level, self.history)
        self.observation_space = self._observation.space()
        self.action_space = Discrete(2)

    def observe(self) -> Features:
        return self._observation.of_state(self.channel.state, self.rows_per_copy)

    def _begin_episode(self, channel: Channel) -> None:
        users, counts = self.scenario.n_users, 1 + self.history
        uniforms = draws(channel.keys, START_MEMORY, users * counts)
        by_user = uniforms.reshape(self.copies, counts, users).swapaxes(1, 2).reshape(-1, counts)
        at_most = channel.state.age if self.level.hears_channel else None
        channel.set_attempts(spread_out(by_user, self.scenario), at_most)


class TeamTask(_UsersTask):
    """Every user is a row, and gets its copy's reward."""

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.rows_per_copy = self.scenario.n_users

    def actions_for(self, sending: Bits) -> Array:
        return sending.astype(np.int64).reshape(-1)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        sending = zeros_and_ones("actions", actions, channel.state.age.shape, self.copies)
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
        self._fused = FusedStep(self, "step_user")

    def transition(self, actions: Any) -> Transition:
        peers = self._peers
        if self.trace is not None or not isinstance(peers, Table):
            return super().transition(actions)
        state, own = (
            self.channel.state,
            zeros_and_ones("action", actions, self.batch_shape, self.copies),
        )
        observations, rewards, ages, passive_ages = self._fused(
            state, own, peers.probabilities, peers.is_by_gain, self._observation.recipe
        )
        return observations, self._as_asked(rewards), ages, passive_ages

    def actions_for(self, sending: Bits) -> Any:
        own = sending[:: self.scenario.n_users]
        return own.astype(np.int64) if self.batch_shape else int(own[0])

    def _begin_episode(self, channel: Channel) -> None:
        super()._begin_episode(channel)
        if not isinstance(self._peers, Table):
            rng = np.random.default_rng(channel.keys)
            self._runner = start_runner(self._peers, channel, rng, together=True)
        elif not self._peers.is_by_gain:  # from their steady state, the peers are out of step
            uniforms = draws(channel.keys, START_MEMORY, self.scenario.n_users)
            by_copy = channel.state.since_attempt.reshape(uniforms.shape)
            by_copy[:, 1:] = self._peers.gaps.stationary_indices(uniforms[:, 1:])

    def _play(self, channel: Channel, actions: Any) -> Floats:
        own = zeros_and_ones("action", actions, self.batch_shape, self.copies)
        if isinstance(self._peers, Table):
            kernels.follow_table(channel.state, self._peers.probabilities, self._peers.is_by_gain)
            sending = channel.state.sending
        else:
            sending = self._runner.decide(channel)
        sending[:: self.scenario.n_users] = own[:, 0]
        return self._play_slot(channel, sending)
