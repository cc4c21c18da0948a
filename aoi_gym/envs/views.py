"""What every library's view of a task shares."""

import functools
import numbers
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding

from aoi_gym.envs.task import EnvTask, Options, Seed
from aoi_gym.envs.user_tasks import DecentralisedTask
from aoi_gym.model.cost import part_count
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Features, Ints
from aoi_gym.support.errors import InputError


class TaskView:
    """What every environment offers besides its library's interface."""

    task: EnvTask

    @property
    def scenario(self) -> Scenario:
        return self.task.scenario

    @functools.cached_property
    def reward_space(self) -> Box:
        """As MO-Gymnasium asks: minus each part of the cost."""
        if not self.task.has_vector_reward:
            raise AttributeError('reward_space and reward_dim come with reward="vector"')
        return Box(-np.inf, 0.0, (part_count(self.scenario),), dtype=np.float64)

    @property
    def reward_dim(self) -> int:
        return int(self.reward_space.shape[0])

    @property
    def age_active(self) -> Ints:
        """The true ages, with shape (C, N) for each copy."""
        ages = self.task.channel.fact("age")
        return ages if self.task.batch_shape else ages[0]

    @property
    def age_passive(self) -> Any:
        ages = self.task.channel.fact("passive_age")
        return ages if self.task.batch_shape else int(ages[0])

    @property
    def feature_names(self) -> list[str]:
        """Where users act, the name of each number in an observation."""
        if not isinstance(self.task, DecentralisedTask):
            raise AttributeError("feature_names is for environments in which single users act")
        return list(self.task.observation.names)

    def critic_observations(self) -> Features:
        """For a centralised critic, a row of true state for each row that acts.

        Where users act it needs `reward="own"`, and their policy must never be shown it.
        """
        return self.task.critic_observations()


class GymnasiumView(TaskView):
    """Keeps Gymnasium's `np_random` and `np_random_seed` true to the task's own streams."""

    np_random: Any
    np_random_seed: Any
    _np_random: Any
    _np_random_seed: Any
    _generator_in_use: np.random.Generator | None = None

    def _reset_task(self, seed: Seed, options: Options | None) -> None:
        if seed is None and self.np_random is not self._generator_in_use:
            # The first episode, or the caller has put in a generator, which has no known seed.
            seed = self.np_random if self.np_random_seed == -1 else self.np_random_seed
        self.task.reset(seed, options)
        if isinstance(seed, numbers.Real):
            self._np_random, self._np_random_seed = seeding.np_random(int(seed))
        self._generator_in_use = self.np_random


def task_of(env: Any) -> EnvTask:
    """Of any of this package's environments, behind any wrappers."""
    task = getattr(getattr(env, "unwrapped", env), "task", None)
    if not isinstance(task, EnvTask):
        raise InputError(f"env must be a single or native aoi-gym environment, got {env}")
    return task
