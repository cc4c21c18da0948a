"""A simulator as a stable-baselines3 `VecEnv`."""

import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Wrapper
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from aoi_gym.envs.single import SingleEnv
from aoi_gym.envs.views import SimulatorView, Viewer, new_simulator
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.simulators.simulator import EpisodeClock, Simulator
from aoi_gym.simulators.users import UserSimulator
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.checks import InputError, seed_value
from aoi_gym.support.settings import EPISODE_STEPS

#: PPO's defaults take 2,048 steps from each row before they first learn.
_ROWS_FOR_DEFAULTS = 16


def make_vec_env(
    name: str, num_envs: int | None, seed: int | None, settings: dict[str, Any]
) -> "ChannelVecEnv":
    own = {key: value for key, value in settings.items() if key != "max_episode_steps"}
    simulator = new_simulator(name, 1 if num_envs is None else num_envs, own)
    if num_envs is None and 2 * simulator.rows <= _ROWS_FOR_DEFAULTS:
        simulator = new_simulator(name, _ROWS_FOR_DEFAULTS // simulator.rows, own)
    usual = simulator.usual_episode_steps(EPISODE_STEPS.get(name, EPISODE_STEPS["User"]))
    env = ChannelVecEnv(simulator, settings.get("max_episode_steps", usual))
    if seed is not None:
        env.seed(seed_value(seed))
    return env


class ChannelVecEnv(SimulatorView, VecEnv):
    """Copy i of the channel is seeded with seed + i. The copies share their settings.

    A row's episode ends with its copy's, or when its user leaves. Its info then holds that user's
    return under "episode", as from a `Monitor`.
    """

    def __init__(self, simulator: Simulator, max_episode_steps: int | None) -> None:
        if simulator.reward == "vector":
            raise InputError(
                'stable-baselines3 takes one number as the reward, not reward="vector"'
            )
        self.simulator, self.render_mode = simulator, simulator.render_mode
        self._own_attributes: dict[str, dict[int, Any]] = {}
        super().__init__(simulator.rows, simulator.observation_space, simulator.action_space)
        self.metadata = dict(SingleEnv.metadata)
        self.clock, self._viewer = EpisodeClock(simulator, max_episode_steps), Viewer(simulator)
        self._created = time.monotonic()
        #: A zip keeps its last episodes, and they alone can tell of a move to another period.
        period = simulator.shown.period if isinstance(simulator, UserSimulator) else 0
        self._period = {"period": period} if period else {}

    def reset(self) -> Features:
        self.simulator.reset(self._seeds[0], self._options_by_env())
        self._reset_seeds()
        self._reset_options()
        self.clock.start()
        self._returns, self._lengths = np.zeros(self.num_envs), np.zeros(self.num_envs, np.int64)
        self.reset_infos = self._infos()
        return self.simulator.observe()

    def step_async(self, actions: Array) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        simulator = self.simulator
        observations, rewards, *_ = simulator.step(self._actions)
        self._returns += rewards
        self._lengths += 1
        infos, ended = self._infos(), self.clock.advance()
        has_left = np.zeros(self.num_envs, np.bool_)
        if simulator.news_names and (fresh := simulator.news()["fresh"]).ndim == 1:
            has_left = fresh  # a recurrent policy clears its state where an episode ends
        dones = has_left if ended is None else has_left | ended[simulator.env_of_row]
        swapped = getattr(simulator, "before_swap", None)
        for row in np.flatnonzero(dones).tolist():
            last = (observations if swapped is None else swapped)[row].copy()
            infos[row] |= {"terminal_observation": last, "TimeLimit.truncated": True}
            if has_left[row] or not self.clock.is_in_first_round:
                episode = {"r": float(self._returns[row]), "l": int(self._lengths[row])}
                episode["t"] = time.monotonic() - self._created
                infos[row]["episode"] = episode | self._period
            self._returns[row] = self._lengths[row] = 0
        if ended is not None:
            self.clock.begin_again(ended)
            observations = simulator.observe()
        # Long starvation at a high z can pass float32's range, which is all SB3's buffers hold.
        return (
            observations,
            rewards.clip(min=np.finfo(np.float32).min).astype(np.float32),
            dones,
            infos,
        )

    def render(self, mode: str | None = None) -> Any:
        """The first copy."""
        return self._viewer.render()

    def get_images(self) -> Sequence[Array | None]:
        return [self._viewer.render(env) for env in range(self.simulator.num_envs)]

    def close(self) -> None:
        self._viewer.close()

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        rows, own = self._rows(indices), self._own_attributes.get(attr_name, {})
        if all(row in own for row in rows):
            return [own[row] for row in rows]
        value = getattr(self.scenario if attr_name in SCENARIO_FIELDS else self, attr_name)
        if attr_name in ("age_active", "age_passive"):
            return list(value[self.simulator.env_of_row[rows]])
        return [value] * len(rows)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """A row keeps any attribute of the caller's own."""
        if attr_name in (*self.simulator.argument_names(), *dir(self)):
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
            return list(map(self._viewer.render, self.simulator.env_of_row[rows]))
        if len(set(rows)) < self.num_envs:
            raise InputError(
                f"the rows are one environment, so {method_name} cannot be called on some of them. "
                "For separate ones, use stable-baselines3's make_vec_env"
            )
        result = method(*args, **kwargs)
        if method_name == "reset":
            return [(result[row], self.reset_infos[row]) for row in rows]
        return [result] * len(rows)

    def env_is_wrapped(
        self, wrapper_class: type[Wrapper[Any, Any, Any, Any]], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [wrapper_class is Monitor for _ in self._rows(indices)]

    def _rows(self, indices: VecEnvIndices) -> list[int]:
        return [range(self.num_envs)[row] for row in self._get_indices(indices)]

    def _options_by_env(self) -> list[dict[str, Any]]:
        if len(self._options) != self.num_envs:
            raise InputError(f"options must be one dict, or one for each of {self.num_envs} rows")
        merged: list[dict[str, Any]] = [{} for _ in range(self.simulator.num_envs)]
        for row, (env, options) in enumerate(
            zip(self.simulator.env_of_row, self._options, strict=True)
        ):
            for name, value in (options or {}).items():
                shared = merged[env].setdefault(name, value)
                if shared is not value and not np.array_equal(shared, value):
                    raise InputError(f"row {row} and another of its copy disagree about {name}")
        return merged

    def _infos(self) -> list[dict[str, Any]]:
        infos = self.simulator.news_by_row()
        if self.simulator.has_ages:
            for info, active, passive in zip(
                infos, self.age_active, self.age_passive.tolist(), strict=True
            ):
                info |= {"age_active": active, "age_passive": passive}
        return infos
