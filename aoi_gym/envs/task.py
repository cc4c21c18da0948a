"""A task is a batch of channels with a way to act and observe. Every library's view wraps one."""

import contextlib
import functools
import inspect
import json
import numbers
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import Space
from gymnasium.error import ResetNeeded

from aoi_gym.model import starts as mixed_starts
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import part_count
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import derived_keys, random_keys
from aoi_gym.model.scenario import SCENARIO_FIELDS, scenario_from_keywords
from aoi_gym.model.step import NEXT_EPISODE
from aoi_gym.model.timescales import user_unit
from aoi_gym.pictures.trace import Recording
from aoi_gym.scoring.reference import time_unit, usual_cost
from aoi_gym.support.arrays import Array, Bits, Features, Flags, Floats, Ints, Keys
from aoi_gym.support.checks import choice, shown, whole
from aoi_gym.support.decisions import whole_numbers
from aoi_gym.support.errors import InputError

MAX_COPIES = 1_000_000
MAX_BATCH_USERS = 20_000_000
MAX_START_AGE = 10**12
RENDER_MODES = ("ansi", "rgb_array", "human")
_VIEW_ARGUMENTS = ("num_envs", "max_episode_steps")
REWARDS = ("cost", "scaled", "log", "vector")
#: The attribute of an observation space that says what it holds. A saved model keeps it.
SETTINGS_TAG = "aoi_gym_settings"
_OPTIONS = ("age_active", "age_passive")

Seed = int | Sequence[int | None] | np.random.Generator | None
Options = dict[str, Any]
#: Observations, rewards, active ages and passive ages. A lone copy's observation and ages have no
#: batch axis.
Transition = tuple[Features, Floats, Ints, Ints]


class EnvTask:
    """`num_envs` copies, whose actions have a leading batch axis unless `num_envs` is None."""

    level: Level
    observation_space: Space[Any]
    action_space: Space[Any]
    rows_per_copy = 1
    #: The gaps between its attempts that each user keeps.
    history = 0
    #: What `reward` may be.
    rewards: tuple[str, ...] = REWARDS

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
        most = min(MAX_COPIES, MAX_BATCH_USERS // self.scenario.n_users)
        self.copies = 1 if num_envs is None else whole("num_envs", num_envs, 1, most)
        self.batch_shape = () if num_envs is None else (self.copies,)
        self.reward_kind = choice("reward", reward, self.rewards)
        self.has_vector_reward = self.reward_kind == "vector"
        if self.reward_kind in ("scaled", "log"):
            self._reference_cost = usual_cost(self.scenario)
        self.has_mixed_starts = choice("starts", starts, mixed_starts.STARTS) == "mixed"
        if render_mode is not None:
            render_mode = choice("render_mode", render_mode, RENDER_MODES)
        self.render_mode = render_mode
        self.trace: Recording | None = None
        self._news = ["fresh"] * bool(self.scenario.churn or self.scenario.smallest)
        self._news += ["present"] * bool(self.scenario.smallest)
        #: Whether `news` has anything, since asking would slow every step.
        self.has_news = bool(self._news)

    @property
    def feedback(self) -> str:
        return self.level.name

    @functools.cached_property
    def channel(self) -> Channel:
        """`reset` stores the episode's channel over this, so reading it costs nothing."""
        raise ResetNeeded("call reset() first")

    def reset(self, seed: Seed, options: Options | list[Options] | None = None) -> None:
        """Copy i takes `seed` + i. Without a seed, each copy's own stream carries on.

        `options` are for all the copies, or a list with each copy's own.
        """
        keys = derived_keys(self._keys(seed), NEXT_EPISODE)
        channel = Channel.started(self.scenario, keys, self.history)
        by_copy = options if isinstance(options, list) else [options or {}] * self.copies
        if self.has_mixed_starts:
            self._restart(channel, np.ones(self.copies, np.bool_))
        if any(by_copy):
            self._start_from(channel, by_copy)
        self.channel = channel
        self.trace = Recording() if self.render_mode else None
        self._begin_episode(channel)

    def restart(self, copies: Flags) -> None:
        """With mixed starts, begin a new episode in these copies alone."""
        self._restart(self.channel, copies)

    def usual_episode_steps(self, plain: int) -> int:
        """`plain`, unless the starts are mixed: a jam in a large cluster takes long to clear."""
        if self.has_mixed_starts:
            return mixed_starts.EPISODE_UNITS * time_unit(self.scenario)
        return plain

    def step(self, actions: Any) -> Floats:
        """Check the actions, then play them. Returns a reward per row."""
        channel = self.channel
        try:
            return self._as_asked(self._play(channel, actions))
        except Exception as error:
            raise channel.explained(error) from None

    def transition(self, actions: Any) -> Transition:
        """`step`, and all that a Gymnasium environment reports after it."""
        rewards = self.step(actions)
        observations, ages = self.observe(), self.channel.fact("age")
        if not self.batch_shape:
            observations, ages = observations[0], ages[0]
        return observations, rewards, ages, self.channel.fact("passive_age")

    def observe(self) -> Features:
        raise NotImplementedError

    def critic_observations(self) -> Features:
        raise InputError('critic_observations comes with reward="own", or observation="ranked"')

    def news(self) -> dict[str, Array]:
        """What every view adds to its info, with an entry for each row."""
        return {name: self._by_row(self.channel.fact(name)) for name in self._news}

    def news_by_row(self) -> list[dict[str, Any]]:
        if not self.has_news:
            return [{} for _ in range(self.copies * self.rows_per_copy)]
        columns = [each.tolist() if each.ndim == 1 else each for each in self.news().values()]
        if len(columns) == 1:  # a literal takes a third of the time
            return [{"fresh": fresh} for fresh in columns[0]]
        return [
            {"fresh": fresh, "present": present} for fresh, present in zip(*columns, strict=True)
        ]

    def _by_row(self, by_user: Array) -> Array:
        """A controller's row has all its users'."""
        return by_user.repeat(self.rows_per_copy, axis=0)

    def actions_for(self, sending: Bits) -> Any:
        """The actions that make these users transmit."""
        raise NotImplementedError

    def _begin_episode(self, channel: Channel) -> None:
        pass

    def _restart(self, channel: Channel, copies: Flags) -> None:
        oldest_jam = mixed_starts.JAM_UNITS * user_unit(self.scenario)
        channel.run(mixed_starts.restart, copies, oldest_jam)

    def _tag_observation_space(self, **settings: Any) -> None:
        """In plain values, so that any release can read them."""
        tag = {"scenario": self.scenario.to_dict(), "feedback": self.feedback, **settings}
        setattr(self.observation_space, SETTINGS_TAG, json.dumps(tag))

    def _play(self, channel: Channel, actions: Any) -> Floats:
        """Returns what the channel's step does, with a column for each row."""
        raise NotImplementedError

    def _watched(self, channel: Channel) -> contextlib.AbstractContextManager[None]:
        """For playing one slot up to its end, so that it shows in pictures."""
        return self.trace.watching(channel) if self.trace else contextlib.nullcontext()

    def _play_slot(self, channel: Channel, sending: Bits) -> Floats:
        return self.trace.step(channel, sending) if self.trace else channel.step(sending)

    def _as_asked(self, rewards: Floats) -> Floats:
        """From minus each field of the `Cost`, in rows, to the reward that `reward=` names.

        A task that offers `"own"` hands that over in the first row.
        """
        if self.reward_kind in ("cost", "own"):
            return rewards[0]  # type: ignore[no-any-return]
        if self.has_vector_reward:
            return rewards[1 : 1 + part_count(self.scenario)].T.copy()
        scaled: Floats = rewards[0] / self._reference_cost
        return scaled if self.reward_kind == "scaled" else -np.log1p(-scaled)

    def _keys(self, seed: Seed) -> Keys:
        if isinstance(seed, np.random.Generator):
            return random_keys(seed, self.copies)
        if isinstance(seed, numbers.Number | str):
            first = whole("seed", seed, 0, 2**128)
            return np.uint64(first % 2**64) + np.arange(self.copies, dtype=np.uint64)
        if "channel" in vars(self):
            keys = self.channel.keys
        else:
            keys = random_keys(np.random.default_rng(), self.copies)
        if seed is not None:
            seeds = list(seed)  # type: ignore[arg-type]
            if len(seeds) != self.copies:
                raise InputError(
                    f"seed must be one number or {self.copies} of them, got {shown(seed)}"
                )
            for copy, each in enumerate(seeds):
                if each is not None:
                    keys[copy] = whole("seed", each, 0, 2**128) % 2**64
        return keys

    def _start_from(self, channel: Channel, by_copy: list[Options]) -> None:
        active, passive = channel.fact("age"), channel.fact("passive_age")
        for name, ages in zip(_OPTIONS, (active, passive), strict=True):
            given = None
            for copy, options in enumerate(by_copy):
                if name in options:
                    if options[name] is not given:
                        given = options[name]
                        checked = self._given_ages(name, given, ages.shape[1:])
                    ages[copy] = checked[copy]
        active *= channel.fact("present")
        packet_ages = np.minimum(channel.fact("packet_age"), active)
        channel.set_facts({"age": active, "passive_age": passive, "packet_age": packet_ages})
        if unknown := {str(name) for options in by_copy for name in options} - set(_OPTIONS):
            ignored, known = ", ".join(sorted(unknown)), " and ".join(_OPTIONS)
            warnings.warn(f"reset ignores the option {ignored}: it takes {known}", stacklevel=4)

    def _given_ages(self, name: str, ages: Any, shape: tuple[int, ...]) -> Ints:
        """For each copy, whether they were given once or for each."""
        for_each_copy = np.asarray(ages, dtype=object).ndim > len(shape)
        full_shape = self.batch_shape + shape if for_each_copy else shape
        checked = whole_numbers(name, ages, full_shape, 1, MAX_START_AGE)
        return np.broadcast_to(checked, (self.copies, *shape))

    @classmethod
    def argument_names(cls) -> tuple[str, ...]:
        own = (
            parameter.name
            for task in cls.__mro__[:-1]
            for parameter in inspect.signature(task).parameters.values()
            if parameter.kind is parameter.KEYWORD_ONLY
        )
        return (*SCENARIO_FIELDS, "scenario", *own, *_VIEW_ARGUMENTS)
