"""Simulators in which users act on their own knowledge, beside any peers that follow a policy."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym.compiler.jit import kernel
from aoi_gym.model.channel import Channel
from aoi_gym.model.hooks import BEGIN, call_hooks
from aoi_gym.model.randomness import draws, random_keys
from aoi_gym.model.sizes import even_sample, fill_seats
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import CHOICES
from aoi_gym.observations.controls import act_for_users
from aoi_gym.observations.users import (
    ObservationSettings,
    memory_floats,
    observe_users,
    user_recipe,
    user_space,
)
from aoi_gym.policies.players import Players, refuse_common_clock
from aoi_gym.policies.protocol import NamedPolicy, Policy, level_of
from aoi_gym.rewards.critic_inputs import CRITIC_INPUTS, observe_for_critics
from aoi_gym.rewards.difference import new_counterfactuals, why_no_difference_reward
from aoi_gym.scoring.reference import aloha_gap
from aoi_gym.simulators.imitators import Imitators
from aoi_gym.simulators.settings import terms_for
from aoi_gym.simulators.simulator import Simulator, Transition
from aoi_gym.simulators.stepping import NO_PEERS, NO_TERMS, Episode, pay_cost, pay_users
from aoi_gym.support.arrays import Array, Decisions, Features, Ints, Keys
from aoi_gym.support.checks import InputError, choice, whole

#: Fewer clusters would leave out most sizes.
LEAST_CLUSTERS_FOR_SIZES = 16


class UserSimulator(Simulator):
    """The seats without a row follow `peers`."""

    def __init__(
        self,
        num_envs: int | None,
        *,
        feedback: str = "none",
        history: int = 0,
        observation: str = "basic",
        period: float | None = None,
        hints: bool = False,
        peers: NamedPolicy | str | None = None,
        seats: str = "present",
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, **settings)
        scenario = self.scenario
        self.shown = ObservationSettings.from_keywords(
            feedback, history, observation, period, hints
        )
        self.level, self.history = self.shown.level, self.shown.history
        self._leaves_out_empty = choice("seats", seats, ("present", "all")) == "present" and bool(
            scenario.smallest
        )
        self.observation_space = user_space(self.shown, scenario)
        self.action_space = Discrete(scenario.choices + 1)
        self.terms = NO_TERMS
        if self.reward == "own":
            if reason := why_no_difference_reward(scenario):
                raise InputError(f'reward="own" would be wrong, as {reason}. Use reward="scaled"')
            self.terms = terms_for(scenario, self.level, self.shown.period)
        self._parts = (
            act_for_users(scenario.choices),
            pay_users if self.reward == "own" else pay_cost,
            observe_users,
        )
        self._peers = None if peers is None else self._prepared(peers)
        self._recipe = user_recipe(self.shown.features(scenario), self.shown, scenario)
        #: Which seats of an environment can have a row.
        self.has_row = np.zeros((scenario.n_clusters, scenario.cluster_size), np.bool_)

    def _prepared(self, peers: NamedPolicy | str) -> Policy:
        if isinstance(peers, str):
            return Imitators(self.shown)
        if level_of(peers.policy).is_central:
            raise InputError(f"peers must each decide for themselves, but {peers.name} is central")
        refuse_common_clock(policy := peers.prepare(self.scenario).policy, self.scenario)
        return policy

    def _give_rows(self, rows: int | None) -> None:
        #: The user of each row.
        self.users = np.flatnonzero(np.tile(self.has_row.ravel(), self.num_envs))[:rows]
        self._lay_out(rows, **self.shown.as_keywords())

    @property
    def env_of_row(self) -> Ints:
        return self.users // self.scenario.n_users

    def critic_observations(self) -> Features:
        if self.reward != "own":
            return super().critic_observations()
        state = self.channel.state
        seen = np.empty((len(state.age), CRITIC_INPUTS), np.float32)
        observe_for_critics(state, self._without, aloha_gap(self.scenario), self.terms.unit, seen)
        return seen[self.users]

    def actions_for(self, sending: Decisions) -> Any:
        actions = user_actions(sending, self.channel)[self.users]
        return actions if self._action_shape else int(actions[0])

    def _begin_episode(self, channel: Channel) -> None:
        self._memory = np.zeros((self.rows, memory_floats(self.shown)))
        self._without = new_counterfactuals(
            self.scenario, len(channel.state.age) * (self.reward == "own")
        )
        self._players = None
        if self._peers and not self.has_row.all():
            rng = np.random.default_rng(channel.keys)
            self._players = Players(self._peers, channel, rng, seats=~self.has_row, episode=True)
            self._has_python_peers = not self._players.is_compiled

    def _episode(self, state: State, addresses: Ints) -> Episode:
        own = (self.scenario.choices + 1, self._recipe, self._memory, self.users)
        peers = self._players.seating if self._players else NO_PEERS
        return Episode(
            state, addresses, *own, peers, self._without, self.terms, np.empty((1, len(state.age)))
        )

    def _by_row(self, by_user: Array) -> Array:
        return by_user.ravel()[self.users]

    def _explained(self, error: Exception) -> Exception:
        return (self._players or self.channel).explained(error)

    def _step_in_halves(self, *arguments: Array) -> None:
        if self._players:
            self._players.ask_python()
        super()._step_in_halves(*arguments)


class LoneUserSimulator(UserSimulator):
    """User 0 of cluster 0 is an environment's row."""

    def __init__(self, num_envs: int | None, **settings: Any) -> None:
        super().__init__(num_envs, **settings)
        self.has_row[0, 0], self.keeps_first_user = True, self._leaves_out_empty
        self._give_rows(None)


class TeamSimulator(UserSimulator):
    """Every user has a row, except the last `n_peers` of each cluster.

    A learner takes a fixed number of rows, and must not learn from an empty seat. So where sizes
    vary, the clusters hold an even sample of the size's law, and two swap sizes where one would
    draw a new one. Each still meets that law, and a leaver's row goes to a user that joins.
    """

    def __init__(
        self, num_envs: int | None, *, n_peers: int | None = None, **settings: Any
    ) -> None:
        super().__init__(num_envs, **settings)
        if (self._peers is None) != (n_peers is None) and n_peers != 0:
            raise InputError("peers and n_peers go together: a policy, and how many follow it")
        size, clusters = self.scenario.cluster_size, self.scenario.n_clusters
        self._learners = size - whole("n_peers (below N)", n_peers or 0, 0, size - 1)
        self.has_row[:, : self._learners] = True
        rows = self.num_envs * clusters * self._learners
        #: The rows' last observations, if the last step gave any of them to a new user.
        self.before_swap: Features | None = None
        if self._leaves_out_empty:
            self.num_envs = max(self.num_envs, -(-LEAST_CLUSTERS_FOR_SIZES // clusters))
            sizes = even_sample(self.scenario, self.num_envs * clusters)
            learners = np.ceil(sizes * self._learners / size - 0.5).astype(np.int64).clip(min=1)
            self._sizes, rows = np.column_stack([learners, sizes - learners]), int(learners.sum())
        self._give_rows(rows)

    def step(self, actions: Any) -> Transition:
        if not self._leaves_out_empty:
            return super().step(actions)
        observations, *others = super().step(actions)
        self.before_swap, clusters = None, len(self._sizes)
        if swaps := self._rng.binomial(clusters, self.scenario.resize / 2):  # each resizes two
            for pair in self._rng.integers(clusters, size=(swaps, 2)):
                self._sizes_now[pair] = self._sizes_now[pair[::-1]]
            self._resize(self.channel)
            present = self._present_learners(self.channel)
            self.users[~np.isin(self.users, present)] = np.setdiff1d(present, self.users)
            self.before_swap, observations = observations, self.observe()
        return observations, *others  # type: ignore[return-value]

    def _seat_users(self, channel: Channel) -> None:
        if self._leaves_out_empty:
            self._rng = np.random.default_rng(channel.keys)
            channel.state.envs["resize"], self._sizes_now = 0, self._rng.permutation(self._sizes)
            self._resize(channel)
            self.users = self._present_learners(channel)

    def _resize(self, channel: Channel) -> None:
        channel.run(
            _resize, self._learners, self._sizes_now, random_keys(self._rng, self._sizes.size)
        )

    def _present_learners(self, channel: Channel) -> Ints:
        return np.flatnonzero(channel.fact("present") & self.has_row)


@kernel
def _resize(state: State, learners: int, sizes: Ints, keys: Keys) -> None:
    """`sizes` has each cluster's learners and peers."""
    _, clusters, size = shape_of(state)
    for cluster in range(len(sizes)):
        env, first = cluster // clusters, cluster * size
        for user in members(cluster, size):
            state.sending[user] = state.age[user] == 0  # to tell who joins
        fill_seats(
            state,
            env,
            cluster,
            range(first, first + learners),
            sizes[cluster, 0],
            keys[2 * cluster],
        )
        fill_seats(
            state,
            env,
            cluster,
            range(first + learners, first + size),
            sizes[cluster, 1],
            keys[2 * cluster + 1],
        )
        for user in members(cluster, size):
            if state.sending[user] and state.age[user]:
                call_hooks(state, BEGIN, user, user + 1)


def user_actions(sending: Decisions, channel: Channel) -> Ints:
    """Each user's action. An attempt that leaves its choice to chance gets one drawn."""
    choices = channel.scenario.choices
    if choices == 1:
        return np.array(sending != 0, np.int64)
    luck = draws(channel.keys + np.uint64(channel.slot), CHOICES, channel.scenario.n_users).ravel()
    actions: Ints = np.where(sending > 0, 1 + luck * choices, -sending).astype(np.int64)
    return actions
