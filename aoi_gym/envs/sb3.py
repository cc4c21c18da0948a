"""A task as a stable-baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym.envs import ENV_NAMES, EPISODE_SLOTS, EPISODE_STEPS, single
from aoi_gym.envs.episodes import Episodes
from aoi_gym.envs.shared_tasks import shared_task
from aoi_gym.envs.task import EnvTask
from aoi_gym.envs.viewer import Viewer
from aoi_gym.envs.views import TaskView
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.support.arrays import Array, Features, Flags
from aoi_gym.support.checks import choice, seed_value
from aoi_gym.support.errors import InputError

_USUAL = object()


def make_vec_env(
    env_id: str | None, num_envs: int, seed: int | None, **settings: Any
) -> "TaskVecEnv":
    task_type, steps = shared_task, EPISODE_SLOTS
    if env_id is not None:
        name = ENV_NAMES[choice("env_id", env_id, ENV_NAMES)]
        task_type, steps = getattr(single, f"{name}Env").task_type, EPISODE_STEPS[name]
    limit = settings.pop("max_episode_steps", _USUAL)
    task = task_type(num_envs, **settings)
    env = TaskVecEnv(task, task.usual_episode_steps(steps) if limit is _USUAL else limit)
    if seed is not None:
        env.seed(seed_value(seed))
    return env


class TaskVecEnv(TaskView, VecEnv):
    """Copy i is seeded with seed + i. The copies share their settings.

    Where an episode ends, the infos hold a whole one's return under "episode", as from a `Monitor`.
    """

    def __init__(self, task: EnvTask, max_episode_steps: int | None) -> None:
        if task.has_vector_reward:
            raise InputError(
                'stable-baselines3 takes one number as the reward, not reward="vector"'
            )
        self.task, self.render_mode = task, task.render_mode
        self._own_attributes: dict[str, dict[int, Any]] = {}
        super().__init__(
            task.copies * task.rows_per_copy, task.observation_space, task.action_space
        )
        self.metadata = dict(single.TaskEnv.metadata)
        self._episodes = Episodes(task, max_episode_steps)
        self._viewer = Viewer(task)
        self._created = time.monotonic()
        # Whose return each row reports. `evaluate_policy` reads neighbouring rows as separate
        # episodes, so they report those of separate copies.
        rows = np.arange(self.num_envs).reshape(task.copies, task.rows_per_copy)
        self._reported_by: list[int] = rows.T.reshape(-1).tolist()

    def reset(self) -> Features:
        self.task.reset(self._seeds[0], self._options_by_copy())
        self._reset_seeds()
        self._reset_options()
        self._episodes.start()
        self._returns = np.zeros(self.num_envs)
        self._unreported: dict[int, dict[str, Any]] = {}
        self.reset_infos = self._infos()
        return self.task.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        rewards = self.task.step(self._actions)
        self._returns += rewards
        observations, infos = self.task.observe(), self._infos()
        dones, ended = np.zeros(self.num_envs, np.bool_), self._episodes.advance()
        if self.task.has_news and not self.task.level.is_central:
            # A recurrent policy clears its state where an episode ends. The return goes on.
            fresh = self.task.news()["fresh"]
            dones = fresh if fresh.ndim == 1 else dones
        if ended is not None:
            dones |= ended.repeat(self.task.rows_per_copy)
        for row in np.flatnonzero(dones).tolist():
            infos[row]["terminal_observation"] = observations[row].copy()
            infos[row]["TimeLimit.truncated"] = True
        if ended is not None:
            observations = self._next_episodes(ended, infos)
        # Long starvation at a high z can pass float32's range, which is all SB3's buffers hold.
        bounded = rewards.clip(min=np.finfo(np.float32).min).astype(np.float32)
        return observations, bounded, dones, infos

    def render(self, mode: str | None = None) -> Any:
        """The first copy."""
        return self._viewer.render()

    def get_images(self) -> Sequence[Array | None]:
        return [self._viewer.render(copy) for copy in range(self.task.copies)]

    def close(self) -> None:
        self._viewer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows, own = self._rows(indices), self._own_attributes.get(attr_name, {})
        if all(row in own for row in rows):
            return [own[row] for row in rows]
        value = getattr(self.scenario if attr_name in SCENARIO_FIELDS else self, attr_name)
        by_copy = attr_name in ("age_active", "age_passive")
        return [value[row // self.task.rows_per_copy] if by_copy else value for row in rows]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """A row keeps any attribute of the caller's own."""
        if attr_name in (*self.task.argument_names(), *dir(self)):
            raise InputError(
                f"{attr_name} cannot be changed in a running environment. Make a new one with "
                "make_sb3_env, or give starting ages to set_options"
            )
        self._own_attributes.setdefault(attr_name, {}).update(
            dict.fromkeys(self._rows(indices), value)
        )

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        rows, method = self._rows(indices), getattr(self, method_name)
        if method_name == "render":
            return [self._viewer.render(row // self.task.rows_per_copy) for row in rows]
        if len(set(rows)) < self.num_envs:
            raise InputError(
                f"the rows are one environment, so {method_name} cannot be called on some of them. "
                "For separate ones, use stable-baselines3's make_vec_env"
            )
        result = method(*args, **kwargs)
        if method_name == "reset":
            return [(result[row], self.reset_infos[row]) for row in rows]
        return [result for _ in rows]

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._rows(indices)]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[row] for row in self._get_indices(indices)]

    def _options_by_copy(self) -> list[dict[str, Any]]:
        if len(self._options) != self.num_envs:
            raise InputError(f"options must be one dict, or one for each of {self.num_envs} rows")
        merged: list[dict[str, Any]] = [{} for _ in range(self.task.copies)]
        for row, options in enumerate(self._options):
            for name, value in (options or {}).items():
                shared = merged[row // self.task.rows_per_copy].setdefault(name, value)
                if shared is not value and not np.array_equal(shared, value):
                    raise InputError(f"row {row} and another of its copy disagree about {name}")
        return merged

    def _next_episodes(self, ended: Flags, infos: list[dict[str, Any]]) -> Features:
        """Adds the returns to the infos of the copies that have ended, and starts those again."""
        rows_per_copy, seconds = self.task.rows_per_copy, time.monotonic() - self._created
        rows = np.flatnonzero(ended.repeat(rows_per_copy)).tolist()
        for row in rows:
            copy = row // rows_per_copy
            if self._episodes.is_whole(copy):
                total, steps = float(self._returns[row]), self._episodes.limit
                self._unreported[row] = {"r": total, "l": steps, "t": seconds, "copy": copy}
        for row in rows:
            if episode := self._unreported.pop(self._reported_by[row], None):
                infos[row]["episode"] = episode
        self._returns[rows] = 0
        self._episodes.begin_again(ended, self.reset)
        return self.task.observe()

    def _infos(self) -> list[dict[str, Any]]:
        infos = self.task.news_by_row()
        if self.task.rows_per_copy == 1:
            ages = zip(infos, self.age_active, self.age_passive.tolist(), strict=True)
            for info, active, passive in ages:
                info |= {"age_active": active, "age_passive": passive}
        return infos
