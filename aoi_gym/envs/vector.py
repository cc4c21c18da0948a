"""Native Gymnasium vector environments: all copies advance in one kernel call."""

from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.envs import EPISODE_STEPS
from aoi_gym.envs.central_tasks import ChannelTask, MarkovTask, SchedulerTask
from aoi_gym.envs.task import RENDER_MODES, EnvTask, GymnasiumView, Seed, episode_limit
from aoi_gym.envs.user_tasks import UserTask
from aoi_gym.envs.viewer import RENDER_FPS, Viewer
from aoi_gym.support.arrays import Array, Features, Floats, Ints
from aoi_gym.support.checks import choice
from aoi_gym.support.errors import InputError

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode.name, mode.value)
}


class TaskVectorEnv(GymnasiumView, VectorEnv[Features, Any, Array]):
    """Copy i, reset with `seed`, plays exactly as a single environment reset with `seed + i`."""

    metadata = {  # noqa: RUF012
        "render_modes": [mode for mode in RENDER_MODES if mode != "human"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    task_type: ClassVar[type[EnvTask]]

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = -1,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        if render_mode is not None:
            choice("render_mode for a vector", render_mode, self.metadata["render_modes"])
        self.task = self.task_type(num_envs, render_mode=render_mode, **settings)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self._mode = _AUTORESET_MODES[choice("autoreset_mode", mode, _AUTORESET_MODES)]
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.num_envs, self.render_mode = self.task.copies, self.task.render_mode
        self.single_observation_space = self.task.observation_space
        self.single_action_space = self.task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._viewer = Viewer(self.task)
        if max_episode_steps is None:  # to Gymnasium, that is the id's own limit
            max_episode_steps = EPISODE_STEPS[self.task_type.__name__.removesuffix("Task")]
        self._limit, self._steps = episode_limit(max_episode_steps), 0
        self._everyone = np.ones(self.num_envs, dtype=np.bool_)
        self._nobody = ~self._everyone

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("the copies reset together, so reset_mask must select them all")
        self._reset_task(seed, options)
        self._steps = 0
        return self.task.observe(), self._info(self.age_active, self.age_passive)

    def step(self, actions: Any) -> tuple[Features, Floats, Array, Array, dict[str, Any]]:
        if self._steps >= self._limit:
            observations, info = self.reset()
            parts = (self.reward_dim,) if self.task.has_vector_reward else ()
            rewards = np.zeros((self.num_envs, *parts))
            return observations, rewards, self._nobody.copy(), self._nobody.copy(), info
        observations, rewards, ages, passive_ages = self.task.transition(actions)
        self._steps += 1
        info = self._info(ages, passive_ages)
        truncated = self._everyone.copy() if self._steps >= self._limit else self._nobody.copy()
        if self._steps >= self._limit and self._mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(observations, dtype=object, count=self.num_envs)
            final = {"final_obs": last, "final_info": info}
            final |= {f"_{key}": self._everyone.copy() for key in final}
            observations, info = self.reset()
            info.update(final)
        return observations, rewards, self._nobody.copy(), truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        return tuple(self._viewer.render(copy) for copy in range(self.num_envs))

    def _info(self, ages: Ints, passive_ages: Ints) -> dict[str, Any]:
        everyone = self._everyone
        info = {
            "age_active": ages,
            "age_passive": passive_ages,
            "_age_active": everyone.copy(),
            "_age_passive": everyone.copy(),
        }
        for name, values in self.task.news().items():
            info |= {name: values, f"_{name}": everyone.copy()}
        return info


class ChannelVectorEnv(TaskVectorEnv):
    task_type = ChannelTask


class SchedulerVectorEnv(TaskVectorEnv):
    task_type = SchedulerTask


class UserVectorEnv(TaskVectorEnv):
    task_type = UserTask


class MarkovVectorEnv(TaskVectorEnv):
    task_type = MarkovTask
