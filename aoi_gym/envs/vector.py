"""Native Gymnasium vector environments: all copies advance in one kernel call."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.envs import EPISODE_SLOTS, EPISODE_STEPS
from aoi_gym.envs.central_tasks import ChannelTask, MarkovTask
from aoi_gym.envs.episodes import Episodes
from aoi_gym.envs.ranked_tasks import scheduler_task
from aoi_gym.envs.shared_tasks import shared_task
from aoi_gym.envs.task import RENDER_MODES, EnvTask, Seed
from aoi_gym.envs.user_tasks import AmongPeersTask
from aoi_gym.envs.viewer import RENDER_FPS, Viewer
from aoi_gym.envs.views import GymnasiumView
from aoi_gym.support.arrays import Array, Features, Flags, Floats, Ints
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
    task_type: ClassVar[Callable[..., EnvTask]]
    episode_steps = EPISODE_SLOTS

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
        self.task = type(self).task_type(num_envs, render_mode=render_mode, **settings)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self._mode = _AUTORESET_MODES[choice("autoreset_mode", mode, _AUTORESET_MODES)]
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.num_envs = self.task.copies * self.task.rows_per_copy
        self.render_mode = self.task.render_mode
        self.single_observation_space = self.task.observation_space
        self.single_action_space = self.task.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._viewer = Viewer(self.task)
        if max_episode_steps is None:  # to Gymnasium, that is the id's own limit
            max_episode_steps = self.task.usual_episode_steps(self.episode_steps)
        self._episodes = Episodes(self.task, max_episode_steps)
        #: The copies whose episodes ended in the last step, and that begin again in the next.
        self._waiting: Flags | None = None
        self._everyone = np.ones(self.num_envs, dtype=np.bool_)
        self._nobody = ~self._everyone

    def reset(
        self, *, seed: Seed = None, options: dict[str, Any] | None = None
    ) -> tuple[Features, dict[str, Any]]:
        options = dict(options or {})
        if not np.all(options.pop("reset_mask", True)):
            raise InputError("the copies reset together, so reset_mask must select them all")
        self._reset_task(seed, options)
        self._episodes.start()
        self._waiting = None
        return self.task.observe(), self._current_info()

    def step(self, actions: Any) -> tuple[Features, Floats, Array, Array, dict[str, Any]]:
        waiting, nobody = self._waiting, self._nobody
        if waiting is not None and not self.task.has_mixed_starts:
            observations, info = self.reset()
            parts = (self.reward_dim,) if self.task.has_vector_reward else ()
            rewards = np.zeros((self.num_envs, *parts))
            return observations, rewards, nobody.copy(), nobody.copy(), info
        observations, rewards, info = self._transition(actions)
        self._waiting = ended = self._episodes.advance()
        if waiting is not None:  # these copies' step counts for nothing
            rewards[self._rows_of(waiting)] = 0
            observations, info = self._begin_again(waiting)
        if ended is None:
            return observations, rewards, nobody.copy(), nobody.copy(), info
        truncated = self._rows_of(ended)
        if self._mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for row in np.flatnonzero(truncated):
                last[row] = observations[row]
            final = {"final_obs": last, "final_info": info}
            final |= {f"_{key}": truncated.copy() for key in final}
            observations, info = self._begin_again(ended)
            info.update(final)
            self._waiting = None
        return observations, rewards, nobody.copy(), truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frames = [self._viewer.render(copy) for copy in range(self.task.copies)]
        return tuple(frame for frame in frames for _ in range(self.task.rows_per_copy))

    def _rows_of(self, copies: Flags) -> Flags:
        return copies.repeat(self.task.rows_per_copy)

    def _begin_again(self, copies: Flags) -> tuple[Features, dict[str, Any]]:
        self._episodes.begin_again(copies, self.reset)
        return self.task.observe(), self._current_info()

    def _transition(self, actions: Any) -> tuple[Features, Floats, dict[str, Any]]:
        observations, rewards, ages, passive_ages = self.task.transition(actions)
        return observations, rewards, self._info(ages, passive_ages)

    def _current_info(self) -> dict[str, Any]:
        return self._info(self.age_active, self.age_passive)

    def _info(self, ages: Ints, passive_ages: Ints) -> dict[str, Any]:
        info = {
            "age_active": ages,
            "age_passive": passive_ages,
            "_age_active": self._everyone.copy(),
            "_age_passive": self._everyone.copy(),
        }
        return self._with_news(info)

    def _with_news(self, info: dict[str, Any]) -> dict[str, Any]:
        if self.task.has_news:
            news = self.task.news()
            info |= news | {f"_{name}": self._everyone.copy() for name in news}
        return info


class ChannelVectorEnv(TaskVectorEnv):
    task_type = ChannelTask


class SchedulerVectorEnv(TaskVectorEnv):
    task_type = staticmethod(scheduler_task)


class UserVectorEnv(TaskVectorEnv):
    task_type = AmongPeersTask


class MarkovVectorEnv(TaskVectorEnv):
    task_type, episode_steps = MarkovTask, EPISODE_STEPS["Markov"]


class SharedVectorEnv(TaskVectorEnv):
    """`aoi_gym.vector_env`. Its infos hold no ages, so that none leaks to a user."""

    task_type = staticmethod(shared_task)

    def _transition(self, actions: Any) -> tuple[Features, Floats, dict[str, Any]]:
        rewards = self.task.step(actions)
        return self.task.observe(), rewards, self._current_info()

    def _current_info(self) -> dict[str, Any]:
        return self._with_news({})
