"""A task as a stable-baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym.arrays import Array, Features
from aoi_gym.checks import choice, seed_value
from aoi_gym.envs import ENV_NAMES, EPISODE_SLOTS, EPISODE_STEPS, single
from aoi_gym.envs.task import Task, TaskView, episode_limit
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.envs.viewer import Viewer


def make_vec_env(
    env_id: str | None, num_envs: int, seed: int | None, **settings: Any
) -> "TaskVecEnv":
    task_type, steps = TeamTask, EPISODE_SLOTS
    if env_id is not None:
        name = ENV_NAMES[choice("env_id", env_id, ENV_NAMES)]
        task_type, steps = getattr(single, f"{name}Env").task_type, EPISODE_STEPS[name]
    limit = settings.pop("max_episode_steps", steps)
    env = TaskVecEnv(task_type(num_envs, **settings), limit)
    if seed is not None:
        env.seed(seed_value(seed))
    return env


class TaskVecEnv(TaskView, VecEnv):
    """Copy i is seeded with seed + i. An episode's last `info` has its return under "episode"."""

    def __init__(self, task: Task, max_episode_steps: int | None) -> None:
        self.task, self.render_mode = task, task.render_mode
        super().__init__(
            task.copies * task.rows_per_copy, task.observation_space, task.action_space
        )
        self.metadata = dict(single.TaskEnv.metadata)
        self._limit, self._viewer = episode_limit(max_episode_steps), Viewer(task)
        self._created = time.monotonic()

    def reset(self) -> Features:
        self.task.reset(self._seeds[0], self._options[0], np.random.default_rng())
        self._reset_seeds()
        self._reset_options()
        self._steps, self._returns = 0, np.zeros(self.num_envs)
        self.reset_infos = self._infos()
        return self.task.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self.task.step(self._actions)
        self._steps += 1
        self._returns += rewards
        observations, infos = self.task.observe(), self._infos()
        done = self._steps >= self._limit
        if done:
            seconds = time.monotonic() - self._created
            for info, last, total in zip(infos, observations, self._returns, strict=True):
                info["terminal_observation"] = last
                info["TimeLimit.truncated"] = True
                info["episode"] = {"r": float(total), "l": self._steps, "t": seconds}
            observations = self.reset()
        # Long starvation at a high z can pass float32's range, which is all SB3's buffers hold.
        bounded = rewards.clip(min=np.finfo(np.float32).min).astype(np.float32)
        return observations, bounded, np.full(self.num_envs, done), infos

    def render(self, mode: str | None = None) -> Any:
        """The first copy."""
        return self._viewer.render()

    def get_images(self) -> Sequence[Array | None]:
        return [self._viewer.render(copy) for copy in range(self.task.copies)]

    def close(self) -> None:
        self._viewer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        value = getattr(self, attr_name)
        by_copy = attr_name in ("age_active", "age_passive")
        rows = self._get_indices(indices)
        return [value[row // self.task.rows_per_copy] if by_copy else value for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """The rows are one object, so the method runs once."""
        result = getattr(self, method_name)(*args, **kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _infos(self) -> list[dict[str, Any]]:
        if self.task.rows_per_copy > 1:
            return [{} for _ in range(self.num_envs)]
        ages = zip(self.age_active, self.age_passive.tolist(), strict=True)
        return [{"age_active": active, "age_passive": passive} for active, passive in ages]
