"""Tasks in which users act on their own knowledge."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym.envs import kernels
from aoi_gym.envs.fused import FusedStep
from aoi_gym.envs.reward_units import terms_for
from aoi_gym.envs.task import REWARDS, EnvTask, Transition
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.randomness import draws
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.step import START_MEMORY
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.users import UserObservation
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.registry import PolicyLike, find_policy
from aoi_gym.policies.runner import episode_runner
from aoi_gym.policies.table import Table
from aoi_gym.rewards.credit import new_ledger
from aoi_gym.rewards.critic_inputs import CRITIC_INPUTS, observe_for_critics
from aoi_gym.scoring.reference import aloha_gap
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints
from aoi_gym.support.checks import whole
from aoi_gym.support.decisions import zeros_and_ones
from aoi_gym.support.errors import InputError


class DecentralisedTask(EnvTask):
    rewards = (*REWARDS, "own")
    #: The users of a copy that have a row.
    _acting: slice | Ints = slice(1)

    def __init__(
        self,
        num_envs: int | None,
        *,
        feedback: str = "none",
        history: int = 0,
        observation: str = "basic",
        period: float | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, **settings)
        shown = ObservationSettings.from_keywords(feedback, history, observation, period)
        self.level = shown.level
        self.history, self.observation = shown.history, UserObservation(self.scenario, shown)
        self.observation_space = self.observation.space()
        self.action_space = Discrete(2)
        self._tag_observation_space(**shown.as_keywords())
        if self.reward_kind == "own":
            self.reward_terms = terms_for(self.scenario, self.level)

    def observe(self) -> Features:
        return self.observation.of_state(self.channel.state, self.memory)

    def critic_observations(self) -> Features:
        if self.reward_kind != "own":
            return super().critic_observations()
        state = self.channel.state
        seen = np.empty((len(state.age), CRITIC_INPUTS), np.float32)
        observe_for_critics(
            state, self.ledger, aloha_gap(self.scenario), self.reward_terms.unit, seen
        )
        return self._rows_of(seen)

    def _rows_of(self, by_user: Array) -> Array:
        """From an array with an entry for each user of each copy."""
        by_copy = by_user.reshape(self.copies, -1, *by_user.shape[1:])
        return by_copy[:, self._acting].reshape(-1, *by_user.shape[1:])

    def _by_row(self, by_user: Array) -> Array:
        return self._rows_of(by_user.reshape(-1))

    def _play_users(self, channel: Channel, sending: Bits) -> Floats:
        """What `_play` returns."""
        if self.reward_kind != "own":
            rewards = self._play_slot(channel, sending)
            return rewards.repeat(self.rows_per_copy, axis=1)
        state, rewards = channel.state, np.empty(len(channel.state.age))
        state.sending[:] = sending.reshape(-1)
        is_watched = self.trace is not None  # a picture needs the end of the slot
        with self._watched(channel):
            kernels.step_for_own_rewards(
                state, self.ledger, self.reward_terms, not is_watched, rewards
            )
        if is_watched:
            channel.begin_slot()
        return self._rows_of(rewards)[None]

    def _begin_episode(self, channel: Channel) -> None:
        self.memory = self.observation.new_memory(self.copies * self.rows_per_copy)
        if self.reward_kind == "own":
            self.ledger = new_ledger(self.scenario, len(channel.state.age))
        users, counts = self.scenario.n_users, 1 + self.history
        uniforms = draws(channel.keys, START_MEMORY, users * counts)
        by_user = uniforms.reshape(self.copies, counts, users).swapaxes(1, 2).reshape(-1, counts)
        at_most = channel.state.age if self.level.hears_channel else None
        channel.set_attempts(spread_out(by_user, self.scenario), at_most)


class TeamTask(DecentralisedTask):
    """Every user is a row, except the last `n_peers` of each cluster, who follow `peers`."""

    def __init__(
        self,
        num_envs: int | None,
        *,
        peers: PolicyLike | None = None,
        n_peers: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, **settings)
        if (peers is None) != (n_peers is None) and n_peers != 0:
            raise InputError("peers and n_peers go together: a policy, and how many follow it")
        size = self.scenario.cluster_size
        #: The users of each cluster that have a row.
        self.learners = size - whole("n_peers (below N)", n_peers or 0, 0, size - 1)
        self.rows_per_copy, self._acting = self.scenario.n_clusters * self.learners, slice(None)
        self._peers = None
        if peers is not None and n_peers:
            self._peers = _settled_peers(peers, self.scenario)
            self._acting = np.flatnonzero(np.arange(self.scenario.n_users) % size < self.learners)

    def actions_for(self, sending: Bits) -> Array:
        return self._rows_of(sending.astype(np.int64).reshape(-1))

    def _begin_episode(self, channel: Channel) -> None:
        super()._begin_episode(channel)
        if self._peers:
            self._runner = episode_runner(self._peers, channel, np.random.default_rng(channel.keys))

    def _play(self, channel: Channel, actions: Any) -> Floats:
        shape = (self.copies * self.rows_per_copy,)
        sending = own = zeros_and_ones("actions", actions, shape, self.copies)
        if self._peers:
            sending = self._runner.decide(channel).reshape(self.copies, -1)
            sending[:, self._acting] = own
        return self._play_users(channel, sending)


class AmongPeersTask(DecentralisedTask):
    """User 0 of cluster 0 is the row; the others follow `peers`."""

    def __init__(
        self, num_envs: int | None, *, peers: PolicyLike = "analytic", **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        self._peers = _settled_peers(peers, self.scenario)
        kernel = "step_user_for_own_reward" if self.reward_kind == "own" else "step_user"
        self._fused = FusedStep(self, kernel)
        self._everyones_rewards = np.empty(self.copies * self.scenario.n_users)

    def transition(self, actions: Any) -> Transition:
        peers = self._peers
        if self.trace is not None or not isinstance(peers, Table):
            return super().transition(actions)
        channel = self.channel
        own = zeros_and_ones("action", actions, self.batch_shape, self.copies)
        arguments: tuple[Any, ...] = (channel, own, peers.probabilities, peers.is_by_gain)
        arguments += (self.observation.recipe, self.memory)
        if self.reward_kind == "own":
            arguments += (self.ledger, self.reward_terms, self._everyones_rewards)
        observations, rewards, ages, passive_ages = self._fused(*arguments)
        return observations, self._as_asked(rewards), ages, passive_ages

    def actions_for(self, sending: Bits) -> Any:
        own = sending[:: self.scenario.n_users]
        return own.astype(np.int64) if self.batch_shape else int(own[0])

    def _begin_episode(self, channel: Channel) -> None:
        super()._begin_episode(channel)
        if not isinstance(self._peers, Table):
            rng = np.random.default_rng(channel.keys)
            self._runner = episode_runner(self._peers, channel, rng)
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
        return self._play_users(channel, sending)


def _settled_peers(peers: PolicyLike, scenario: Scenario) -> Policy:
    named = find_policy(peers)
    if level_of(named.policy).is_central:
        raise InputError(f"peers must each decide for themselves, but {named.name} is central")
    return named.plan(scenario).policy
