"""A batch of networks as a Python object: how they start, and a slot at a time."""

import importlib
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model import step as model
from aoi_gym.model.cost import Cost, passive_cost, slot_cost, user_cost
from aoi_gym.model.hooks import BEGIN, FIRST_STATE, call_hooks
from aoi_gym.model.randomness import draws
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import USER_STATE, State, blank_state, members, shape_of
from aoi_gym.support.arrays import Array, Bits, Floats, Ints, Keys

# Starting gains are spread over this many times N: about one round of deliveries under ALOHA.
START_SPREAD = 3
_OLDEST_PACKET = 10**15


def spread_out(uniforms: Floats, scenario: Scenario) -> Ints:
    """Slot counts for a start at which no two users share a clock."""
    return 1 + (uniforms * (START_SPREAD * scenario.cluster_size)).astype(np.int64)


class Channel:
    """A `State`, just before the users act."""

    def __init__(self, scenario: Scenario, state: State) -> None:
        self.scenario, self.state = scenario, state
        #: (copies, C, N), which is the shape of every array by user that it takes or gives.
        self.shape = shape_of(state)

    @classmethod
    def started(cls, scenario: Scenario, keys: Keys, history: int = 0) -> "Channel":
        """With random gains, and with packets in their steady state."""
        state = blank_state(scenario, keys, history)
        if scenario.has_arrivals:
            uniforms = draws(keys, model.START_PACKETS, scenario.n_users).reshape(-1)
            with np.errstate(divide="ignore", over="ignore"):
                packet_ages = np.log1p(-uniforms) / np.log1p(-state.arrival)
            state.packet_age[:] = packet_ages.clip(max=_OLDEST_PACKET)
        gains = spread_out(draws(keys, model.START_AGES, scenario.n_users), scenario)
        state.age[:] = state.packet_age + gains.reshape(-1)
        channel = cls(scenario, state)
        if scenario.smallest:
            channel.run(_draw_first_sizes)
        if scenario.extension:
            channel._bind_extensions()
            channel.run(_begin_extensions)
        return channel

    def __getstate__(self) -> dict[str, Any]:
        """An address holds in one process only."""
        unbound = self.state._replace(workspace=np.zeros_like(self.state.workspace))
        return vars(self) | {"state": unbound}

    def __setstate__(self, attributes: dict[str, Any]) -> None:
        vars(self).update(attributes)
        if len(self.state.workspace):
            self._bind_extensions()

    def _bind_extensions(self) -> None:
        workspace = _hook_checks().new_workspace(self)
        self.state = self.state._replace(workspace=workspace)

    def run(self, kernel: Any, *arguments: Any) -> Any:
        """Call a kernel of the state and these arguments."""
        try:
            return kernel(self.state, *arguments)
        except Exception as error:
            raise self.explained(error) from None

    def check_extensions(self) -> None:
        """Refuses one whose compiled form differs from its Python, for some users as they are."""
        if len(self.state.workspace):
            _hook_checks().compare(self)

    def explained(self, error: Exception) -> Exception:
        """The error to raise for one from a kernel, with the line if it is an extension's."""
        if not len(self.state.workspace):
            return error
        found: Exception = _hook_checks().explained(error, self)
        return found

    @classmethod
    def of_lone_users(cls, scenario: Scenario, count: int, history: int, key: int = 0) -> "Channel":
        """One network whose users are each a cluster, for what concerns a user alone."""
        keys = np.array([key], np.uint64)
        return cls(scenario, blank_state(scenario, keys, history, (count, 1)))

    @property
    def slot(self) -> int:
        return int(self.state.networks["slot"][0])

    @property
    def keys(self) -> Keys:
        return np.array(self.state.networks["key"])

    def fact(self, name: str) -> Array:
        """A field of `Knowledge` in an array of its own, by user, by cluster or by copy."""
        if name == "passive_age":
            return np.array(self.state.networks[name])
        if name == "heard":
            return np.array(self.state.clusters[name], np.int64).reshape(self.shape[:2])
        if name in (own := list(self.scenario.extensions.state)):
            return self.state.extra[:, FIRST_STATE + own.index(name)].reshape(self.shape).copy()
        if name == "present":
            return (self.state.age > 0).reshape(self.shape)
        if name == "gain":
            return (self.state.age - self.state.packet_age).reshape(self.shape)
        values: Array = getattr(self.state, name)
        return values.reshape(self.shape + values.shape[1:]).copy()

    def by_user(self, name: str) -> Array:
        """A user's fact with a row for each user. It may be the state's own array."""
        if name in USER_STATE:
            values: Array = getattr(self.state, name)
            return values
        values = self.fact(name).reshape(-1)
        return values.repeat(len(self.state.age) // len(values))

    def grow_older(self, slots: Any) -> None:
        """By a number of slots for each copy. An empty seat stays empty."""
        ages = self.state.age.reshape(self.shape[0], -1)
        ages += np.reshape(slots, (-1, 1)) * (ages > 0)

    def keep_gaps(self, history: int) -> None:
        """From now on, at least this many. Those that were not kept are taken to equal k."""
        state = self.state
        if (missing := history - state.gaps.shape[1]) > 0:
            older = state.since_attempt[:, None].repeat(missing, axis=1)
            self.state = state._replace(gaps=np.hstack([state.gaps, older]))

    def set_facts(self, facts: dict[str, Any]) -> None:
        """The reverse of `fact`. A fact by copy, as a controller's `fresh` is, holds for all."""
        for name, values in facts.items():
            if name == "passive_age":
                self.state.networks[name] = values
            elif name == "heard":
                self.state.clusters[name] = values.reshape(-1)
            elif name in (own := list(self.scenario.extensions.state)):
                self.state.extra[:, FIRST_STATE + own.index(name)] = values.reshape(-1)
            elif name in State._fields and values.size:
                target = getattr(self.state, name)
                target.reshape(len(values), -1)[:] = values.reshape(len(values), -1)

    def set_attempts(self, slots: Ints, at_most: Array | None = None) -> None:
        """A row for each user: the slots since its last attempt, and then its gaps.

        A delivery is an attempt, so a user that knows its age never saw a longer silence.
        """
        self.state.since_attempt[:], self.state.gaps[:] = slots[:, 0], slots[:, 1:]
        if at_most is not None:
            np.minimum(slots[:, 0], at_most.reshape(-1).clip(min=1), out=self.state.since_attempt)

    def costs(self) -> tuple[Floats, Floats]:
        """Of each user and of each passive one. A copy's is its users' mean plus the other."""
        by_user, by_copy = np.empty(self.shape), np.empty(self.shape[0])
        _fill_costs(self.state, by_user.reshape(-1), by_copy)
        return by_user, by_copy

    def step(self, sending: Bits, begin_next: bool = True) -> Floats:
        """Play checked 0/1 decisions. Returns minus each field of `Cost`, by copy."""
        rewards = np.empty((len(Cost._fields), self.shape[0]))
        self.state.sending[:] = sending.reshape(-1)
        self.run(_step, begin_next, rewards)
        return rewards

    def begin_slot(self) -> None:
        """For a caller that has looked at the end of a slot, after `step` without `begin_next`."""
        self.run(_begin)


def _hook_checks() -> Any:
    """Extensions are compiled and checked as rules are, and so above the model."""
    return importlib.import_module("aoi_gym.rules.hook_checks")


@kernel
def _draw_first_sizes(state: State) -> None:
    model.draw_sizes(state, 1.0)


@kernel
def _begin_extensions(state: State) -> None:
    call_hooks(state, BEGIN, 0, len(state.age))


@helper
def step_and_reward(state: State, rewards: Floats) -> None:
    """Fills in minus as many fields of `Cost` as `rewards` has rows."""
    model.step(state)
    users = len(state.age) // len(state.networks)
    for copy in range(len(state.networks)):
        cost = slot_cost(state, copy, users)
        rewards[0, copy] = -cost.total
        for part in range(1, len(rewards)):
            rewards[part, copy] = -cost[part]


@kernel
def _step(state: State, begin_next: bool, rewards: Floats) -> None:
    step_and_reward(state, rewards)
    if begin_next:
        model.begin_slot(state)


@kernel
def _begin(state: State) -> None:
    model.begin_slot(state)


@kernel
def _fill_costs(state: State, by_user: Floats, by_copy: Floats) -> None:
    users = len(by_user) // len(by_copy)
    for copy in range(len(by_copy)):
        network = state.networks[copy]
        by_copy[copy] = passive_cost(network, network.passive_age)
        for user in members(copy, users):
            by_user[user] = user_cost(state, network, user, state.age[user])
