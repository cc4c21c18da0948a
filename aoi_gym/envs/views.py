"""What every library's view of a simulator shares, and how it is drawn."""

import functools
import importlib
import io
import numbers
import sys
import time
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.utils import seeding

from aoi_gym.catalog.names import find_policy
from aoi_gym.model.cost import part_count
from aoi_gym.model.levels import level_named
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario, scenario_from_keywords
from aoi_gym.observations.controls import CHANNEL, RANKED_ROWS, SCHEDULE
from aoi_gym.pictures.trace import channel_text
from aoi_gym.simulators.controllers import ControllerSimulator, MarkovSimulator
from aoi_gym.simulators.imitators import IMITATORS
from aoi_gym.simulators.settings import learning_defaults
from aoi_gym.simulators.simulator import Options, Seed, Simulator
from aoi_gym.simulators.users import LoneUserSimulator, TeamSimulator, UserSimulator
from aoi_gym.support.arrays import Array, Features, Ints
from aoi_gym.support.checks import InputError

#: In place of an id's name: a row for each user, or at `central` for each cluster.
TEAM = "Team"


def new_simulator(name: str, num_envs: int | None, settings: dict[str, Any]) -> Simulator:
    """For the name in an id, or `TEAM`."""
    if name == "Markov":
        return MarkovSimulator(num_envs, **settings)
    if name in ("Channel", "Scheduler"):
        return ControllerSimulator(CHANNEL if name == "Channel" else SCHEDULE, num_envs, **settings)
    peers = settings.get("peers", "analytic" if name == "User" else None)
    if peers is not None and not (name == "User" and peers == IMITATORS):
        settings = settings | {"peers": find_policy(peers)}
    if name == "User":
        return LoneUserSimulator(num_envs, **settings)
    scenario, others = _scenario_and_others(settings)
    level = level_named("feedback", others.get("feedback", "none"))
    settings = learning_defaults(scenario, level) | others
    if not level.is_central:
        return TeamSimulator(num_envs, scenario=scenario, **settings)
    del settings["feedback"]
    return ControllerSimulator(RANKED_ROWS, num_envs, scenario=scenario, **settings)


def plain_settings(settings: dict[str, Any]) -> dict[str, Any]:
    """For a spec: as JSON can hold them, unless an extension's code would be lost."""
    if settings.get("scenario") is None and settings.get("extension") is None:
        return settings
    scenario, others = _scenario_and_others(settings)
    stored = scenario.to_dict()
    if all(each.code for each in Scenario.from_dict(stored).extensions):
        return others | {"scenario": stored}
    return settings


def _scenario_and_others(settings: dict[str, Any]) -> tuple[Scenario, dict[str, Any]]:
    fields = {name: settings[name] for name in ("scenario", *SCENARIO_FIELDS) if name in settings}
    return scenario_from_keywords(fields), {x: settings[x] for x in settings if x not in fields}


class SimulatorView:
    """What every environment offers besides its library's interface."""

    simulator: Simulator

    @property
    def scenario(self) -> Scenario:
        return self.simulator.scenario

    @functools.cached_property
    def reward_space(self) -> Box:
        """As MO-Gymnasium asks: minus each part of the cost."""
        if self.simulator.reward != "vector":
            raise AttributeError('reward_space and reward_dim come with reward="vector"')
        return Box(-np.inf, 0.0, (part_count(self.scenario),), dtype=np.float64)

    @property
    def reward_dim(self) -> int:
        return int(self.reward_space.shape[0])

    @property
    def age_active(self) -> Ints:
        """The true ages, with shape (C, N) for each copy of the channel."""
        ages = self.simulator.channel.fact("age")
        return ages if self.simulator.is_batch else ages[0]

    @property
    def age_passive(self) -> Any:
        ages = self.simulator.channel.fact("passive_age")
        return ages if self.simulator.is_batch else int(ages[0])

    @property
    def feature_names(self) -> list[str]:
        """Where users act, the name of each number in an observation."""
        if not isinstance(self.simulator, UserSimulator):
            raise AttributeError("feature_names is for environments in which single users act")
        return self.simulator.shown.feature_names(self.scenario)

    def critic_observations(self) -> Features:
        """Give a centralised critic the true state. A user's policy must never be shown it.

        Returns:
            A row for each row that acts. Where users act, it needs `reward="own"`.
        """
        return self.simulator.critic_observations()


class GymnasiumView(SimulatorView):
    """Keeps Gymnasium's `np_random` and `np_random_seed` true to the simulator's own streams."""

    np_random: Any
    np_random_seed: Any
    _np_random: Any
    _np_random_seed: Any
    _generator_in_use: np.random.Generator | None = None
    _spec: Any = None

    @property
    def spec(self) -> Any:
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        self._spec = spec and replace(spec, kwargs=plain_settings(spec.kwargs))

    def _reset_simulator(self, seed: Seed, options: Options | None) -> None:
        if seed is None and self.np_random is not self._generator_in_use:
            # The first episode, or the caller has put in a generator, which has no known seed.
            seed = self.np_random if self.np_random_seed == -1 else self.np_random_seed
        self.simulator.reset(seed, options)
        if isinstance(seed, numbers.Real):
            self._np_random, self._np_random_seed = seeding.np_random(int(seed))
        self._generator_in_use = self.np_random


def simulator_of(env: Any) -> Simulator:
    """Of any of this package's environments, behind any wrappers."""
    simulator = getattr(getattr(env, "unwrapped", env), "simulator", None)
    if not isinstance(simulator, Simulator):
        raise InputError(f"env must be a single or native aoi-gym environment, got {env}")
    return simulator


if TYPE_CHECKING:
    from aoi_gym.pictures.channel_picture import ChannelPicture

RENDER_FPS = 8


class Viewer:
    def __init__(self, simulator: Simulator) -> None:
        self._simulator = simulator
        self._picture: ChannelPicture | None = None
        self._outputs: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_picture": None, "_outputs": {}}  # a copy opens a window of its own

    def render(self, env: int = 0) -> Any:
        simulator = self._simulator
        channel = simulator.channel
        if simulator.trace is None:
            gymnasium.logger.warn("render() needs a render_mode, given when the env is made")
            return None
        recent = simulator.trace.recent(channel, env)
        if simulator.render_mode == "ansi":
            return channel_text(simulator.scenario, recent)
        notebook = _notebook()
        if self._picture is None:
            from aoi_gym.pictures.channel_picture import ChannelPicture

            window = simulator.render_mode == "human" and notebook is None
            self._picture = ChannelPicture(simulator.scenario, window)
        if simulator.render_mode == "rgb_array":
            return self._picture.pixels(recent)
        if notebook is not None:
            self._show_in_cell(notebook.execution_count, self._picture.pixels(recent))
        elif self._picture.has_window:
            self._picture.show(recent, 1 / RENDER_FPS)
        else:
            print(channel_text(simulator.scenario, recent))
        return None

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def _show_in_cell(self, cell: int, pixels: Array) -> None:
        """Each cell that steps the environment gets one picture, which moves."""
        from PIL import Image

        Image.fromarray(pixels).save(png := io.BytesIO(), "PNG")
        display = importlib.import_module("IPython.display")
        if cell in self._outputs:
            self._outputs[cell].update(display.Image(png.getvalue()))
        else:
            self._outputs = {cell: display.display(display.Image(png.getvalue()), display_id=True)}
        time.sleep(1 / RENDER_FPS)


def _notebook() -> Any:
    """The running notebook's shell, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
