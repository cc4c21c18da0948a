"""Native Gymnasium vector environments: all copies of the channel advance in one compiled call."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from aoi_gym.envs.views import RENDER_FPS, GymnasiumView, Viewer, new_simulator
from aoi_gym.simulators.simulator import RENDER_MODES, EpisodeClock, Seed
from aoi_gym.support.arrays import Array, Features, Flags, Floats, Ints
from aoi_gym.support.checks import InputError, choice
from aoi_gym.support.settings import EPISODE_STEPS

_AUTORESET_MODES = {
    spelling: mode
    for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    for spelling in (mode.name, mode.value)
}


class ChannelVectorEnv(GymnasiumView, VectorEnv[Features, Any, Array]):
    """Copy i, reset with `seed`, plays exactly as a single environment reset with `seed + i`.

    Where a row is a user or a cluster, the infos hold no ages, so that none leaks.
    """

    metadata = {  # noqa: RUF012
        "render_modes": [mode for mode in RENDER_MODES if mode != "human"],
        "render_fps": RENDER_FPS,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }

    def __init__(
        self,
        name: str,
        /,
        num_envs: int = 1,
        max_episode_steps: int | None = -1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **settings: Any,
    ) -> None:
        if settings.get("render_mode") is not None:
            choice(
                "render_mode for a vector", settings["render_mode"], self.metadata["render_modes"]
            )
        self.simulator = simulator = new_simulator(name, num_envs, settings)
        mode = getattr(autoreset_mode, "value", autoreset_mode)
        self._mode = _AUTORESET_MODES[choice("autoreset_mode", mode, _AUTORESET_MODES)]
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.num_envs, self.render_mode = simulator.rows, simulator.render_mode
        self.single_observation_space = simulator.observation_space
        self.single_action_space = simulator.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._viewer = Viewer(simulator)
        if max_episode_steps is None:  # to Gymnasium, that is the id's own limit
            max_episode_steps = simulator.usual_episode_steps(
                EPISODE_STEPS.get(name, EPISODE_STEPS["User"])
            )
        self._clock = EpisodeClock(simulator, max_episode_steps)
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
        self._reset_simulator(seed, options)
        self._clock.start()
        self._waiting = None
        return self._observed()

    def step(self, actions: Any) -> tuple[Features, Floats, Array, Array, dict[str, Any]]:
        simulator, waiting, nobody = self.simulator, self._waiting, self._nobody
        if waiting is not None and not simulator.has_mixed_starts:
            observations, info = self.reset()
            parts = (self.reward_dim,) if simulator.reward == "vector" else ()
            return (
                observations,
                np.zeros((self.num_envs, *parts)),
                nobody.copy(),
                nobody.copy(),
                info,
            )

        observations, rewards, ages, passive_ages = simulator.step(actions)
        info = self._info(ages, passive_ages)
        self._waiting = ended = self._clock.advance()
        if waiting is not None:  # these copies' step counts for nothing
            rewards[waiting[simulator.env_of_row]] = 0
            self._clock.begin_again(waiting)
            observations, info = self._observed()
        if ended is None:
            return observations, rewards, nobody.copy(), nobody.copy(), info

        truncated = ended[simulator.env_of_row]
        if self._mode is AutoresetMode.SAME_STEP:
            last = np.full(self.num_envs, None, dtype=object)
            for row in np.flatnonzero(truncated):
                last[row] = observations[row]
            final = {"final_obs": last, "final_info": info}
            final |= {f"_{key}": truncated.copy() for key in final}
            self._clock.begin_again(ended)
            observations, info = self._observed()
            info.update(final)
            self._waiting = None
        return observations, rewards, nobody.copy(), truncated, info

    def render(self) -> Any:
        if self.render_mode is None:
            return None
        frames = [self._viewer.render(env) for env in range(self.simulator.num_envs)]
        return tuple(frames[env] for env in self.simulator.env_of_row)

    def _observed(self) -> tuple[Features, dict[str, Any]]:
        return self.simulator.observe(), self._info(self.age_active, self.age_passive)

    def _info(self, ages: Ints, passive_ages: Ints) -> dict[str, Any]:
        info = {"age_active": ages, "age_passive": passive_ages} if self.simulator.has_ages else {}
        if self.simulator.news_names:
            info |= self.simulator.news()
        return info | {f"_{name}": self._everyone.copy() for name in info}


def _entry_point(name: str) -> Any:
    return lambda **settings: ChannelVectorEnv(name, **settings)


channel, scheduler, user, markov = map(_entry_point, EPISODE_STEPS)
