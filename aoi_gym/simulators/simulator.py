"""What every simulator shares: seeds, starts, the step, and the forms of the reward."""

import functools
import inspect
import json
import math
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded

from aoi_gym.compiler.pointers import pinned
from aoi_gym.model.channel import EPISODE_UNITS, JAM_UNITS, STARTS, Channel, restart
from aoi_gym.model.cost import part_count
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import derived_keys, random_keys
from aoi_gym.model.scenario import SCENARIO_FIELDS, scenario_from_keywords
from aoi_gym.model.step import NEXT_EPISODE
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.controls import from_python
from aoi_gym.pictures.trace import Recording
from aoi_gym.scoring.reference import time_unit, usual_cost
from aoi_gym.simulators import stepping
from aoi_gym.simulators.stepping import BEGIN_NEXT, PLAY, WHOLE_STEP, Episode
from aoi_gym.support.arrays import Array, Decisions, Features, Flags, Floats, Ints, Keys
from aoi_gym.support.checks import InputError, choice, shown, whole, whole_numbers

MAX_ENVS, MAX_BATCH_USERS, MAX_START_AGE = 1_000_000, 20_000_000, 10**12
RENDER_MODES = ("ansi", "rgb_array", "human")
REWARDS = ("cost", "scaled", "log", "vector", "own")
#: The attribute of an observation space that says what it holds. A saved model keeps it.
SETTINGS_TAG = "aoi_gym_settings"
_OPTIONS = ("age_active", "age_passive")
_INT64, _FLOAT32 = np.dtype(np.int64), np.dtype(np.float32)

Seed = int | Sequence[int | None] | np.random.Generator | None
Options = dict[str, Any]
#: Observations, rewards, active ages and passive ages. A lone row's observation and ages have no
#: batch axis, and the ages are empty where a row is a user or a cluster.
Transition = tuple[Features, Floats, Ints, Ints]


class Simulator:
    """`num_envs` channels, with one or more rows each. None is one, with no batch axis."""

    level: Level
    observation_space: Space[Any]
    action_space: Space[Any]
    #: The helpers that act and observe, with the kernel that plays a slot and pays.
    _parts: tuple[Any, Any, Any]
    history, keeps_first_user = 0, False

    def __init__(
        self,
        num_envs: int | None,
        *,
        reward: str = "cost",
        starts: str = "random",
        render_mode: str | None = None,
        **scenario: Any,
    ) -> None:
        self.scenario = scenario_from_keywords(scenario, self.argument_names())
        most = min(MAX_ENVS, MAX_BATCH_USERS // self.scenario.n_users)
        self.num_envs = 1 if num_envs is None else whole("num_envs", num_envs, 1, most)
        self.is_batch = num_envs is not None
        self.reward = choice("reward", reward, REWARDS)
        self.has_mixed_starts = choice("starts", starts, STARTS) == "mixed"
        self.render_mode = render_mode and choice("render_mode", render_mode, RENDER_MODES)
        self.trace: Recording | None = None
        #: What every view adds to its info.
        self.news_names = ["fresh"] * bool(self.scenario.churn or self.scenario.smallest)
        self.news_names += ["present"] * bool(self.scenario.smallest)

    def _lay_out(self, rows: int | None, **tagged: Any) -> None:
        """Once the spaces are set. With None, each environment is one row, and tells its ages."""
        self.has_ages, self.rows = rows is None, rows or self.num_envs
        batch = (self.rows,) if self.is_batch or rows else ()
        self._action_shape = (*batch, *(self.action_space.shape or ()))
        self._observation_shape = (*batch, *(self.observation_space.shape or ()))
        parts = part_count(self.scenario) if self.reward == "vector" else 1
        self._reward_shape = (parts, self.rows if self.reward == "own" else self.num_envs)
        sizes = (self.scenario.n_clusters, self.scenario.cluster_size)
        self._ages_shape = (*batch, *sizes) if self.has_ages else (0, 0, 0)
        self._step_kernel_axes = len(batch)
        tag = {"scenario": self.scenario.to_dict(), "feedback": self.level.name, **tagged}
        setattr(self.observation_space, SETTINGS_TAG, json.dumps(tag))

    def __getstate__(self) -> dict[str, Any]:
        """An address holds in one process only."""
        return {name: x for name, x in vars(self).items() if name not in ("_call", "episode")}

    @functools.cached_property
    def channel(self) -> Channel:
        """`reset` stores the episode's channel over this, so reading it costs nothing."""
        raise ResetNeeded("call reset() first")

    @functools.cached_property
    def episode(self) -> Episode:
        return self._episode(self.channel.state, stepping.addresses_of(*self._parts))

    @functools.cached_property
    def _call(self) -> Any:
        return functools.partial(
            stepping.step_function(self._step_kernel_axes), pinned(self.episode)
        )

    @property
    def env_of_row(self) -> Ints:
        return np.arange(self.rows) * self.num_envs // self.rows

    def reset(self, seed: Seed, options: Options | list[Options] | None = None) -> None:
        """Environment i takes `seed` + i. Without a seed, each one's own stream carries on.

        `options` are for all the environments, or a list with each one's own.
        """
        keys = derived_keys(self._keys(seed), NEXT_EPISODE)
        channel = Channel.started(self.scenario, keys, self.history, self.keeps_first_user)
        by_env = options if isinstance(options, list) else [options or {}] * self.num_envs
        self._seat_users(channel)
        if self.has_mixed_starts:
            self.restart(np.ones(self.num_envs, np.bool_), channel)
        if any(by_env):
            self._start_from(channel, by_env)
        self.channel, self.trace = channel, Recording() if self.render_mode else None
        self._begin_episode(channel)
        self.state_was_replaced()

    def state_was_replaced(self) -> None:
        """The compiled step must then be told where its arrays are."""
        for name in ("_call", "episode"):
            vars(self).pop(name, None)

    def restart(self, envs: Flags, channel: Channel | None = None) -> None:
        """With mixed starts, begin a new episode in these environments alone."""
        oldest_jam = JAM_UNITS * user_unit(self.scenario)
        (channel or self.channel).run(restart, envs, oldest_jam)

    def usual_episode_steps(self, plain: int) -> int:
        """`plain`, unless the starts are mixed: a jam in a large cluster takes long to clear."""
        if self.has_mixed_starts:
            return EPISODE_UNITS * time_unit(self.scenario)
        return plain

    def step(self, actions: Any) -> Transition:
        """Wrong actions change nothing."""
        call, is_array = self._call, isinstance(actions, np.ndarray | np.generic)
        if is_array and actions.shape == self._action_shape and actions.dtype.kind in "biu":
            flat = actions.astype(_INT64).ravel()
        else:
            flat = self._checked(actions).ravel()
        rewards = np.empty(self._reward_shape)
        observations = np.empty(self._observation_shape, _FLOAT32)
        ages = np.empty(self._ages_shape, _INT64)
        passive = np.empty(self.rows * self.has_ages, _INT64)
        try:
            if self.trace is not None or self._has_python_peers:
                self._checked(actions)
                self._step_in_halves(flat, rewards, observations, ages, passive)
            elif not call(WHOLE_STEP, flat, rewards, observations, ages, passive):
                self._checked(actions)
        except Exception as error:
            raise self._explained(error) from None
        return observations, self._as_asked(rewards), ages, passive

    def observe(self) -> Features:
        own, observations = self.episode, np.empty(self._observation_shape, _FLOAT32)
        from_python(self._parts[2])(
            own.state, own.settings, own.memory, own.users, observations.ravel()
        )
        return observations

    def critic_observations(self) -> Features:
        raise InputError('critic_observations comes with reward="own", or observation="ranked"')

    def actions_for(self, sending: Decisions) -> Any:
        """The actions that do what these values of `State.sending` do."""
        raise NotImplementedError

    def news(self) -> dict[str, Array]:
        """With an entry for each row."""
        return {name: self._by_row(self.channel.fact(name)) for name in self.news_names}

    def news_by_row(self) -> list[dict[str, Any]]:
        columns = [each.tolist() if each.ndim == 1 else each for each in self.news().values()]
        if len(columns) == 2:
            return [
                {"fresh": fresh, "present": present}
                for fresh, present in zip(*columns, strict=True)
            ]
        if columns:  # a literal takes a third of the time of a zip
            return [{"fresh": fresh} for fresh in columns[0]]
        return [{} for _ in range(self.rows)]

    @classmethod
    def argument_names(cls) -> tuple[str, ...]:
        own = (
            parameter.name
            for kind in cls.__mro__[:-1]
            for parameter in inspect.signature(kind).parameters.values()
            if parameter.kind is parameter.KEYWORD_ONLY
        )
        return (*SCENARIO_FIELDS, "scenario", *own, "num_envs", "max_episode_steps")

    _has_python_peers = False

    def _episode(self, state: Any, addresses: Ints) -> Episode:
        raise NotImplementedError

    def _seat_users(self, channel: Channel) -> None:
        """Before their ages are set."""

    def _begin_episode(self, channel: Channel) -> None:
        """Once their ages are set."""

    def _by_row(self, by_user: Array) -> Array:
        """A controller's row has all its users'."""
        return by_user[self.env_of_row]

    def _explained(self, error: Exception) -> Exception:
        return self.channel.explained(error)

    def _checked(self, actions: Any) -> Ints:
        return whole_numbers("action", actions, self._action_shape, 0, self.episode.options - 1)

    def _step_in_halves(self, *arguments: Array) -> None:
        if self.trace is None:
            self._call(WHOLE_STEP, *arguments)
            return
        with self.trace.watching(self.channel):
            self._call(PLAY, *arguments)
        self._call(BEGIN_NEXT, *arguments)

    def _as_asked(self, rewards: Floats) -> Floats:
        """A reward for each row, of the kind that `reward=` names."""
        if rewards.shape[1] != self.rows:
            rewards = rewards[:, self.env_of_row]
        if self.reward == "cost" or self.reward == "own":
            return rewards[0]  # type: ignore[no-any-return]
        if self.reward == "vector":
            return rewards.T.copy()
        scaled: Floats = rewards[0] / self._usual_cost
        return scaled if self.reward == "scaled" else -np.log1p(-scaled)

    @functools.cached_property
    def _usual_cost(self) -> float:
        return usual_cost(self.scenario)

    def _keys(self, seed: Seed) -> Keys:
        if isinstance(seed, np.random.Generator):
            return random_keys(seed, self.num_envs)
        if isinstance(seed, numbers.Number | str):
            first = whole("seed", seed, 0, 2**128)
            return np.uint64(first % 2**64) + np.arange(self.num_envs, dtype=np.uint64)
        if "channel" in vars(self):
            keys = self.channel.keys
        else:
            keys = random_keys(np.random.default_rng(), self.num_envs)
        seeds = [None] * self.num_envs if seed is None else list(seed)  # type: ignore[arg-type]
        if len(seeds) != self.num_envs:
            raise InputError(
                f"seed must be one number or {self.num_envs} of them, got {shown(seed)}"
            )
        for env, each in enumerate(seeds):
            if each is not None:
                keys[env] = whole("seed", each, 0, 2**128) % 2**64
        return keys

    def _start_from(self, channel: Channel, by_env: list[Options]) -> None:
        active, passive = channel.fact("age"), channel.fact("passive_age")
        for name, ages in zip(_OPTIONS, (active, passive), strict=True):
            given = None
            for env, options in enumerate(by_env):
                if name in options:
                    if options[name] is not given:
                        given = options[name]
                        checked = self._given_ages(name, given, ages.shape[1:])
                    ages[env] = checked[env]
        active *= channel.fact("present")
        facts = {
            name: np.minimum(channel.fact(name), active) for name in ("packet_age", "since_attempt")
        }
        facts["since_attempt"] = facts["since_attempt"].clip(min=1)  # a delivery was an attempt
        channel.set_known(facts | {"age": active, "passive_age": passive})
        if unknown := {str(name) for options in by_env for name in options} - set(_OPTIONS):
            ignored, known = ", ".join(sorted(unknown)), " and ".join(_OPTIONS)
            warnings.warn(f"reset ignores the option {ignored}: it takes {known}", stacklevel=4)

    def _given_ages(self, name: str, ages: Any, shape: tuple[int, ...]) -> Ints:
        """For each environment, whether they were given once or for each."""
        for_each = self.is_batch and np.asarray(ages, dtype=object).ndim > len(shape)
        checked = whole_numbers(name, ages, (self.num_envs,) * for_each + shape, 1, MAX_START_AGE)
        return np.broadcast_to(checked, (self.num_envs, *shape))


class EpisodeClock:
    """When each environment's episode ends. With mixed starts they end in turn."""

    def __init__(self, simulator: Simulator, max_episode_steps: object) -> None:
        self._simulator, self.limit = simulator, episode_limit(max_episode_steps)
        count = simulator.num_envs
        self._first_shares = (
            np.arange(count, 0, -1) / count if simulator.has_mixed_starts else np.ones(count)
        )
        self.start()

    def start(self) -> None:
        """Once the simulator has been reset."""
        self._now, self._ends = 0, np.ceil(self.limit * self._first_shares)
        self._next_end = float(self._ends.min())

    @property
    def is_in_first_round(self) -> bool:
        """Whether an episode that ends now has been cut short."""
        return self._now < self.limit

    def advance(self, steps: int = 1) -> Flags | None:
        """Which environments' episodes have just ended, or None if none has."""
        self._now += steps
        if self._now < self._next_end:
            return None
        has_ended: Flags = self._ends <= self._now
        self._ends[has_ended] = math.inf
        self._next_end = float(self._ends.min())
        return has_ended

    def begin_again(self, envs: Flags) -> None:
        """Without mixed starts they all end together."""
        if self._simulator.has_mixed_starts:
            self._simulator.restart(envs)
        else:
            self._simulator.reset(None)
        self._ends[envs] = self._now + self.limit
        self._next_end = float(self._ends.min())


def episode_limit(max_episode_steps: object) -> float:
    """None and Gymnasium's -1 both mean that episodes never end."""
    if max_episode_steps is None or max_episode_steps == -1:
        return math.inf
    return whole("max_episode_steps", max_episode_steps, 1, 10**15)
