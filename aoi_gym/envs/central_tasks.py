"""Tasks in which one controller acts for all users."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiBinary, MultiDiscrete

from aoi_gym.channel import rule
from aoi_gym.channel.observations import central_observations, central_space
from aoi_gym.channel.state import Channel
from aoi_gym.compiler.jit import allocating_kernel
from aoi_gym.envs.task import Task
from aoi_gym.model.levels import CENTRAL, NONE
from aoi_gym.reports.trace import TRACE_SLOTS
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints
from aoi_gym.support.checks import whole
from aoi_gym.support.decisions import numeric, whole_numbers, zeros_and_ones
from aoi_gym.support.errors import InputError

MAX_BLOCK_SLOTS = 10**7


@allocating_kernel
def chosen_users(choices: Ints, cluster_size: int) -> Bits:
    """0/1 decisions from one checked choice per cluster: 0 is nobody, n + 1 is user n."""
    copies, clusters = choices.shape
    sending = np.zeros((copies, clusters * cluster_size), dtype=np.uint8)
    for copy in range(copies):
        for cluster in range(clusters):
            if choices[copy, cluster]:
                sending[copy, cluster * cluster_size + choices[copy, cluster] - 1] = 1
    return sending


def markov_rates(actions: Any, shape: tuple[int, ...]) -> Floats:
    """(r, s) for each copy, from actions in [-1, 1]."""
    values = numeric("action", actions, shape).astype(np.float64, order="C")
    outside = ~(np.abs(values) <= 1)
    if outside.any():
        raise InputError(f"action must hold only numbers from -1 to 1, got {values[outside][0]}")
    return (values.reshape(-1, 2) + 1) / 2


class ChannelTask(Task):
    level = CENTRAL

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.observation_space = central_space(self.scenario)
        self.action_space = MultiBinary(self.scenario.n_users)
        self._action_shape = (*self.batch_shape, self.scenario.n_users)

    def observe(self) -> Features:
        return central_observations(self.scenario, self.channel.ages, self.channel.passive)

    def actions_for(self, sending: Bits) -> Array:
        return sending.astype(np.int8).reshape(self._action_shape)

    def senders(self, actions: Any) -> Bits:
        """Check the actions, and return who they make transmit."""
        return zeros_and_ones("action", actions, self._action_shape, self.copies)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        return channel.step(self.senders(actions))


class SchedulerTask(ChannelTask):
    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.action_space = MultiDiscrete(
            [self.scenario.cluster_size + 1] * self.scenario.n_clusters
        )
        self._action_shape = (*self.batch_shape, self.scenario.n_clusters)

    def actions_for(self, sending: Bits) -> Array:
        by_cluster = sending.reshape(*self._action_shape, -1)
        if by_cluster.sum(axis=-1).max() > 1:
            raise InputError(
                "the policy chose two users of one cluster, which AoI/Scheduler-v0 cannot "
                "express; use AoI/Channel-v0"
            )
        choices: Array = by_cluster @ np.arange(1, self.scenario.cluster_size + 1)
        return choices

    def senders(self, actions: Any) -> Bits:
        size = self.scenario.cluster_size
        choices = whole_numbers("action", actions, self._action_shape, 0, size)
        return chosen_users(choices.reshape(self.copies, -1), size)


class MarkovTask(Task):
    level = NONE

    def __init__(
        self, num_envs: int | None, *, block_slots: int | None = None, **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        if block_slots is None:
            block_slots = 32 * max(self.scenario.cluster_size, 8)
        self.block_slots = whole("block_slots", block_slots, 1, MAX_BLOCK_SLOTS)
        self.observation_space = Box(-1, 1, (1,), dtype=np.float32)
        self.action_space = Box(-1, 1, (2,), dtype=np.float32)

    def observe(self) -> Features:
        return np.ones((self.copies, 1), dtype=np.float32)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        rates = markov_rates(actions, (*self.batch_shape, 2))
        if channel.slot == 0:  # start in the chain's steady state, so that nobody is in step
            load = rates[:, :1] / np.maximum(rates.sum(axis=1, keepdims=True), 1e-300)
            channel.sending[:] = channel.uniforms(rule.START_MEMORY, self.scenario.n_users) < load
        if self.trace is None:
            return channel.step_markov(rates, self.block_slots)
        unseen = max(self.block_slots - TRACE_SLOTS, 0)
        total = unseen * channel.step_markov(rates, unseen)
        self.trace.look_ahead(channel)
        for slot in range(unseen, self.block_slots):
            if slot > unseen:
                self.trace.record(channel)  # the slot before; `step` records the block's last
            total += channel.step_markov(rates, 1)
        return total / self.block_slots
