"""Simulators in which one controller acts for all users."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.compiler.jit import kernel
from aoi_gym.model import step as model
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import CENTRAL, NONE
from aoi_gym.model.randomness import bits, draws, uniform
from aoi_gym.model.state import State, members
from aoi_gym.observations.controllers import CANDIDATE
from aoi_gym.observations.controls import (
    CHANNEL,
    RANKED,
    RANKED_ROWS,
    SCHEDULE,
    Controls,
    from_python,
)
from aoi_gym.pictures.trace import TRACE_SLOTS
from aoi_gym.rewards.shaping import controller_costs
from aoi_gym.simulators.settings import terms_for
from aoi_gym.simulators.simulator import Simulator, Transition
from aoi_gym.simulators.stepping import NO_TERMS, Episode, pay_controller, pay_cost, play_for_cost
from aoi_gym.simulators.users import user_actions
from aoi_gym.support.arrays import Array, Decisions, Features, Floats, Ints
from aoi_gym.support.checks import InputError, choice, numeric, whole

MAX_BLOCK_SLOTS = 10**7
_costs_of_rows = kernel(controller_costs)


def controls_kind(kind: str, observation: str) -> str:
    """A controller knows every age, so its "memory" is that of the links, in the ranking."""
    allowed = {CHANNEL: ("basic",), SCHEDULE: ("basic", "ranked", "memory")}.get(
        kind, ("ranked", "memory")
    )
    is_basic = choice("observation for a controller", observation, allowed) == "basic"
    return kind if is_basic or kind == RANKED_ROWS else RANKED


class ControllerSimulator(Simulator):
    level = CENTRAL

    def __init__(
        self, kind: str, num_envs: int | None, *, observation: str = "basic", **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        self.controls = own = Controls.of(controls_kind(kind, observation), self.scenario)
        self._is_ranked = own.kind in (RANKED, RANKED_ROWS)
        if self.reward == "own" and not self._is_ranked:
            raise InputError('for a controller, reward="own" comes with observation="ranked"')
        self.observation_space, self.action_space = own.observation_space, own.action_space
        self._parts = own.act, pay_controller if self.reward == "own" else pay_cost, own.observe
        self._terms = terms_for(self.scenario, CENTRAL) if self._is_ranked else NO_TERMS
        rows = self.num_envs * own.rows if own.kind == RANKED_ROWS else None
        self._lay_out(rows, **{"observation": "ranked"} if self._is_ranked else {})

    def critic_observations(self) -> Features:
        if not self._is_ranked:
            return super().critic_observations()
        _costs_of_rows(self.channel.state, self._terms.unit, costs := np.empty((self.rows, 2)))
        return np.log1p(costs, dtype=np.float32)

    def actions_for(self, sending: Decisions) -> Array:
        if self.controls.kind == CHANNEL:
            actions = user_actions(sending, self.channel).reshape(self._action_shape)
            return actions.astype(self.action_space.dtype)
        size, own = self.scenario.cluster_size, self.episode
        wanted = (sending != 0) & ((self.channel.known("gain") > 0).ravel() | (not self._is_ranked))
        if self._is_ranked:
            candidates = (
                own.memory[:, CANDIDATE].astype(int).reshape(-1, size)[:, : own.options - 1]
            )
            last = (
                (wanted[candidates] * np.arange(1, own.options))
                .max(axis=1)
                .reshape(self.num_envs, -1)
            )
            actions = np.column_stack([last, last.any(axis=1)])
        else:
            by_cluster = wanted.reshape(-1, size) * np.arange(1, size + 1)
            actions = np.sort(by_cluster, axis=1)[:, -self.scenario.capacity :]
        played = own.state._replace(sending=np.empty_like(sending))
        from_python(self.controls.act)(
            played, own.settings, own.memory, own.users, actions.flatten()
        )
        if not np.array_equal(played.sending, wanted):
            raise InputError(
                "the policy chose users that this environment's actions cannot express; "
                "use AoI/Channel-v0"
            )
        return actions.reshape(self._action_shape)

    def _begin_episode(self, channel: Channel) -> None:
        self._settings = self.controls.settings.copy()
        self._memory = np.zeros((len(channel.state.age), self.controls.memory))

    def _episode(self, state: State, addresses: Ints) -> Episode:
        own = (self.controls.options, self._settings, self._memory, np.arange(len(state.age)))
        return Episode(state, addresses, *own, terms=self._terms, scratch=np.empty((self.rows, 2)))


def markov_rates(actions: Any, shape: tuple[int, ...]) -> Floats:
    """(r, s) for each environment, from actions in [-1, 1]."""
    values = numeric("action", actions, shape).astype(np.float64, order="C")
    outside = ~(np.abs(values) <= 1)
    if outside.any():
        raise InputError(f"action must hold only numbers from -1 to 1, got {values[outside][0]}")
    return (values.reshape(-1, 2) + 1) / 2


class MarkovSimulator(Simulator):
    """A step is a block of slots, in which every user follows one chain."""

    level = NONE

    def __init__(
        self, num_envs: int | None, *, block_slots: int | None = None, **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        if self.reward == "own":
            raise InputError('in AoI/Markov-v0 no user acts alone, so it has no reward="own"')
        usual = 32 * max(self.scenario.cluster_size, 8)
        self.block_slots = whole(
            "block_slots", usual if block_slots is None else block_slots, 1, MAX_BLOCK_SLOTS
        )
        self.observation_space = Box(-1, 1, (1,), dtype=np.float32)
        self.action_space = Box(-1, 1, (2,), dtype=np.float32)
        self._lay_out(None)

    def observe(self) -> Features:
        return np.ones(self._observation_shape, np.float32)

    def step(self, actions: Any) -> Transition:
        channel, (starts, stops) = self.channel, markov_rates(actions, self._action_shape).T
        if channel.slot == 0:  # start in the chain's steady state, so that nobody is in step
            load = starts / np.maximum(starts + stops, 1e-300)
            has_sent = (
                draws(channel.keys, model.START_MEMORY, self.scenario.n_users) < load[:, None]
            )
            channel.set_known({"since_attempt": np.where(has_sent, 1, 2)})
        tables, totals = np.column_stack([1 - stops, starts]), np.zeros(self._reward_shape)
        watched = min(self.block_slots, TRACE_SLOTS) if self.trace else 0
        channel.run(_play_chains, tables, self.block_slots - watched, True, totals.copy(), totals)
        for _ in range(watched):
            with self.trace.watching(channel):  # type: ignore[union-attr]
                channel.run(_play_chains, tables, 1, False, totals.copy(), totals)
            channel.begin_slot()
        ages = channel.fact("age").reshape(self._ages_shape)
        return (
            self.observe(),
            self._as_asked(totals / self.block_slots),
            ages,
            channel.fact("passive_age"),
        )


@kernel
def _play_chains(
    state: State, tables: Floats, slots: int, begins_next: bool, rewards: Floats, totals: Floats
) -> None:
    users = len(state.age) // len(state.envs)
    for _ in range(slots):
        for env in range(len(state.envs)):
            coins = bits(state.envs[env].key, model.POLICIES)
            first = (state.envs[env].slot - env) * users
            for user in members(env, users):
                probability = tables[env, 0] if state.since_attempt[user] == 1 else tables[env, 1]
                state.sending[user] = uniform(coins, first + user) < probability
        play_for_cost(state, rewards)
        for part in range(len(rewards)):
            for env in range(len(state.envs)):
                totals[part, env] += rewards[part, env]
        if begins_next:
            model.begin_slot(state)
