"""A task is a batch of channels with a way to act and observe. Every library's view wraps one."""

import functools
import inspect
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded

from aoi_gym.arrays import Bits, Features, Floats, Ints
from aoi_gym.channel import kernels
from aoi_gym.channel.decisions import whole_numbers
from aoi_gym.channel.state import Channel, random_keys
from aoi_gym.channel.trace import Trace
from aoi_gym.checks import choice, shown, whole
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario, scenario_from_keywords

MAX_COPIES = 1_000_000
MAX_BATCH_USERS = 20_000_000
MAX_START_AGE = 10**12
RENDER_MODES = ("ansi", "rgb_array", "human")
_VIEW_ARGUMENTS = ("num_envs", "max_episode_steps")
REWARDS = ("cost", "scaled", "log")

Seed = int | Sequence[int] | None


class Task:
    """`num_envs` copies, whose actions have a leading batch axis unless `num_envs` is None."""

    feedback: str
    observation_space: Space[Any]
    action_space: Space[Any]
    rows_per_copy = 1

    def __init__(
        self,
        num_envs: int | None,
        *,
        reward: str = "cost",
        render_mode: str | None = None,
        **scenario: Any,
    ) -> None:
        self.scenario = scenario_from_keywords(
            scenario, (*self._argument_names(), *_VIEW_ARGUMENTS)
        )
        most = min(MAX_COPIES, MAX_BATCH_USERS // self.scenario.n_users)
        self.copies = 1 if num_envs is None else whole("num_envs", num_envs, 1, most)
        self.batch_shape = () if num_envs is None else (self.copies,)
        self.reward_kind = choice("reward", reward, REWARDS)
        if self.reward_kind != "cost":
            from aoi_gym.theory.optimum import analytic_objective

            self._reference_cost = analytic_objective(self.scenario)
        if render_mode is not None:
            render_mode = choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.trace: Trace | None = None

    @functools.cached_property
    def channel(self) -> Channel:
        """`reset` stores the episode's channel over this, so reading it costs nothing."""
        raise ResetNeeded("call reset() first")

    def reset(self, seed: Seed, options: dict[str, Any] | None, rng: np.random.Generator) -> None:
        """Copy i takes `seed` + i. Without a seed, each copy's own stream carries on."""
        if seed is not None:
            keys = np.array(self._seeds(seed), dtype=np.uint64)
        else:
            keys = self.channel.keys if "channel" in vars(self) else random_keys(rng, self.copies)
        channel = Channel(self.scenario, kernels.next_keys(keys))
        options = options or {}
        if "age_active" in options:
            shape = (self.scenario.n_clusters, self.scenario.cluster_size)
            ages = self._given_ages("age_active", options, shape)
            channel.active[:] = ages.reshape(-1, self.scenario.n_users)
        if "age_passive" in options:
            channel.passive[:] = self._given_ages("age_passive", options, ())
        self.channel = channel
        self.trace = Trace() if self.render_mode else None
        self._begin_episode(channel)

    def step(self, actions: Any) -> Floats:
        """Check the actions, then play them. Returns a reward per row."""
        channel = self.channel
        reward = self._play(channel, actions)
        if self.trace is not None:
            self.trace.record(channel)
        if self.reward_kind == "cost":
            return reward
        scaled: Floats = reward / self._reference_cost
        return scaled if self.reward_kind == "scaled" else -np.log1p(-scaled)

    def observe(self) -> Features:
        raise NotImplementedError

    def actions_for(self, sending: Bits) -> Any:
        """The actions that make these users transmit."""
        raise NotImplementedError

    def _begin_episode(self, channel: Channel) -> None:
        pass

    def _play(self, channel: Channel, actions: Any) -> Floats:
        raise NotImplementedError

    def _seeds(self, seed: int | Sequence[int]) -> list[int]:
        if isinstance(seed, numbers.Number | str):
            first = whole("seed", seed, 0, 2**128)
            return [(first + copy) % 2**64 for copy in range(self.copies)]
        seeds = [whole("seed", each, 0, 2**128) % 2**64 for each in seed]  # type: ignore[union-attr]
        if len(seeds) != self.copies:
            raise InputError(f"seed must be one number or {self.copies} of them, got {shown(seed)}")
        return seeds

    def _given_ages(self, name: str, options: dict[str, Any], shape: tuple[int, ...]) -> Ints:
        for_each_copy = np.asarray(options[name], dtype=object).ndim > len(shape)
        full_shape = self.batch_shape + shape if for_each_copy else shape
        return whole_numbers(name, options[name], full_shape, 1, MAX_START_AGE)

    @classmethod
    def _argument_names(cls) -> tuple[str, ...]:
        return tuple(
            parameter.name
            for task in cls.__mro__[:-1]
            for parameter in inspect.signature(task).parameters.values()
            if parameter.kind is parameter.KEYWORD_ONLY
        )


class TaskView:
    """What every environment offers besides its library's interface."""

    task: Task

    @property
    def scenario(self) -> Scenario:
        return self.task.scenario

    @property
    def age_active(self) -> Ints:
        """The true ages, with shape (C, N) for each copy."""
        ages = self.task.channel.ages_by_cluster()
        return ages if self.task.batch_shape else ages[0]

    @property
    def age_passive(self) -> Any:
        ages = self.task.channel.passive
        return ages.copy() if self.task.batch_shape else int(ages[0])


def episode_limit(max_episode_steps: object) -> float:
    """None and Gymnasium's -1 both mean that episodes never end."""
    if max_episode_steps is None or max_episode_steps == -1:
        return np.inf
    return whole("max_episode_steps", max_episode_steps, 1, 10**15)
