"""Tasks in which one controller acts for all users."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, MultiBinary, MultiDiscrete

from aoi_gym.envs import kernels
from aoi_gym.envs.fused import FusedStep
from aoi_gym.envs.task import EnvTask, Transition
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import Cost
from aoi_gym.model.levels import CENTRAL, NONE
from aoi_gym.model.randomness import draws
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.step import START_MEMORY
from aoi_gym.observations.controllers import central_observations, central_space, passive_unit
from aoi_gym.pictures.trace import TRACE_SLOTS
from aoi_gym.support.arrays import Array, Bits, Features, Floats
from aoi_gym.support.checks import whole
from aoi_gym.support.decisions import numeric, whole_numbers, zeros_and_ones
from aoi_gym.support.errors import InputError

MAX_BLOCK_SLOTS = 10**7
_INT64, _BYTE = np.dtype(np.int64), np.dtype(np.uint8)


def scheduled_users(name: str, actions: Any, scenario: Scenario, batch: tuple[int, ...]) -> Bits:
    """0/1 decisions, a row for each copy, from choices in which 0 is nobody and n + 1 is user n."""
    size, each = scenario.cluster_size, scenario.capacity
    shape = (*batch, scenario.n_clusters * each)
    sending = np.zeros((batch[0] if batch else 1, scenario.n_users), _BYTE)
    is_usual = type(actions) is np.ndarray and actions.dtype is _INT64 and actions.shape == shape
    if not (is_usual and kernels.choose_users(actions.ravel(), size, each, sending)):
        choices = whole_numbers(name, actions, shape, 0, size)
        kernels.choose_users(choices.ravel(), size, each, sending)
    return sending


def markov_rates(actions: Any, shape: tuple[int, ...]) -> Floats:
    """(r, s) for each copy, from actions in [-1, 1]."""
    values = numeric("action", actions, shape).astype(np.float64, order="C")
    outside = ~(np.abs(values) <= 1)
    if outside.any():
        raise InputError(f"action must hold only numbers from -1 to 1, got {values[outside][0]}")
    return (values.reshape(-1, 2) + 1) / 2


class ChannelTask(EnvTask):
    level = CENTRAL

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.observation_space = central_space(self.scenario)
        self._tag_observation_space()
        self.action_space = MultiBinary(self.scenario.n_users)
        self._action_shape = (*self.batch_shape, self.scenario.n_users)
        self._fused, self._unit = FusedStep(self, "step_controller"), passive_unit(self.scenario)

    def transition(self, actions: Any) -> Transition:
        if self.trace is not None:
            return super().transition(actions)
        channel, sending = self.channel, self.senders(actions)
        observations, rewards, ages, passive_ages = self._fused(channel, sending, self._unit)
        return observations, self._as_asked(rewards), ages, passive_ages

    def observe(self) -> Features:
        return central_observations(self.scenario, self.channel.state)

    def actions_for(self, sending: Bits) -> Array:
        return sending.astype(np.int8).reshape(self._action_shape)

    def senders(self, actions: Any) -> Bits:
        """Check the actions, and return who they make transmit."""
        return zeros_and_ones("action", actions, self._action_shape, self.copies)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        return self._play_slot(channel, self.senders(actions))


class SchedulerTask(ChannelTask):
    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        choices = self.scenario.n_clusters * self.scenario.capacity
        self.action_space = MultiDiscrete([self.scenario.cluster_size + 1] * choices)
        self._action_shape = (*self.batch_shape, choices)

    def actions_for(self, sending: Bits) -> Array:
        size, each = self.scenario.cluster_size, self.scenario.capacity
        by_cluster = sending.reshape(-1, size)
        if (most := by_cluster.sum(axis=1).max()) > each:
            raise InputError(
                f"the policy chose {most} users of one cluster, which AoI/Scheduler-v0 cannot "
                "express; use AoI/Channel-v0"
            )
        choices = np.sort(by_cluster * np.arange(1, size + 1), axis=1)[:, -each:]
        return choices.reshape(self._action_shape)

    def senders(self, actions: Any) -> Bits:
        return scheduled_users("action", actions, self.scenario, self.batch_shape)


class MarkovTask(EnvTask):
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
        starts, stops = markov_rates(actions, (*self.batch_shape, 2)).T
        if channel.slot == 0:  # start in the chain's steady state, so that nobody is in step
            load = starts / np.maximum(starts + stops, 1e-300)
            has_sent = draws(channel.keys, START_MEMORY, self.scenario.n_users) < load[:, None]
            channel.set_facts({"since_attempt": np.where(has_sent, 1, 2)})
        tables = np.column_stack([1 - stops, starts])
        if self.trace is None:
            means = _play_chains(channel, tables, self.block_slots)
            channel.begin_slot()
            return means
        unseen = max(self.block_slots - TRACE_SLOTS, 0)
        total = unseen * _play_chains(channel, tables, unseen)
        if unseen:
            channel.begin_slot()
        for _ in range(unseen, self.block_slots):
            with self.trace.watching(channel):
                total += _play_chains(channel, tables, 1)
            channel.begin_slot()
        return total / self.block_slots


def _play_chains(channel: Channel, tables: Floats, slots: int) -> Floats:
    """The mean of what `Channel.step` gives. The slot after them is still to begin."""
    means = np.zeros((len(Cost._fields), len(tables)))
    kernels.step_chains(channel.state, tables, slots, np.empty_like(means), means)
    return means
