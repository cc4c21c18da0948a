"""The ways to act, and for a controller to observe, in environments and networks alike.

Each way to act takes the state, the observation's settings and memory, the users that have a row,
and flat actions that are known to be in range.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete, Space

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.compiler.pointers import as_record
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, choosing, known_gain, members, shape_of
from aoi_gym.observations.controllers import (
    CANDIDATE,
    LARGEST,
    RANKING,
    RANKING_MEMORY,
    central_width,
    input_planes,
    observe_ages,
    observe_ranks,
    ranked_sizes,
    ranking_for,
)
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.support.checks import InputError, in_words

#: `AoI/Channel-v0`, `AoI/Scheduler-v0` with each of its observations, and `vector_env`.
CHANNEL, SCHEDULE, RANKED, RANKED_ROWS = "channel", "schedule", "ranked", "ranked rows"


class Controls(NamedTuple):
    """Each of an environment's `rows` is answered by `actions` numbers below `options`."""

    kind: str
    observe: Callable[..., None]
    act: Callable[..., None]
    rows: int
    width: int
    actions: int
    options: int
    settings: Floats = np.zeros(0)
    #: Floats for each user.
    memory: int = 0

    @classmethod
    def of(cls, kind: str, scenario: Scenario, trained_in: Scenario | None = None) -> "Controls":
        """It has the choices and the ranking's planes of the scenario that it was `trained_in`."""
        clusters, width = scenario.n_clusters, central_width(scenario)
        if kind == CHANNEL:
            choices = (trained_in or scenario).choices
            sizes = (1, width, scenario.n_users, choices + 1)
            return cls(kind, observe_ages, _send_all if choices == 1 else _choose, *sizes)
        if kind == SCHEDULE:
            sizes = (1, width, clusters * scenario.capacity, scenario.cluster_size + 1)
            return cls(kind, observe_ages, act_on_schedule, *sizes)
        planes = input_planes(trained_in or scenario)
        width, options = ranked_sizes(scenario, planes)
        rows, each = (clusters + 1, 1) if kind == RANKED_ROWS else (1, clusters + 1)
        own = (ranking_for(scenario, planes), RANKING_MEMORY)
        return cls(kind, observe_ranks, act_on_ranks, rows, each * width, each, options, *own)

    @property
    def observation_space(self) -> Box:
        largest = LARGEST if self.memory else 1
        return Box(-largest, largest, (self.width,), dtype=np.float32)

    @property
    def action_space(self) -> Space[Any]:
        if self.kind == RANKED_ROWS:
            return Discrete(self.options)
        if self.kind == CHANNEL and self.options == 2:
            return MultiBinary(self.actions)
        return MultiDiscrete([self.options] * self.actions)


@functools.cache
def from_python(part: Callable[..., None]) -> Callable[..., None]:
    """An `observe` or an `act`, as a kernel."""

    def call(state: State, settings: Floats, memory: Floats, users: Ints, numbers: Any) -> None:
        part(state, settings, memory, users, numbers)

    return kernel(call, part)


def require_same_inputs(kind: str, trained_in: Scenario, scenario: Scenario) -> None:
    """A controller's inputs have no names of their own, so they must mean the same in both."""
    seen, shown = (each.extensions.seen_at("central") for each in (trained_in, scenario))
    is_ranked = kind in (RANKED, RANKED_ROWS)
    if seen != (shown[: len(seen)] if is_ranked else shown):
        listed = in_words(seen, "and") or "no state of an extension"
        raise InputError(f"the policy observes {listed}, unlike in {scenario}")
    layouts = {(x.cluster_size, x.n_clusters, x.has_packet_ages) for x in (trained_in, scenario)}
    if not is_ranked and len(layouts) > 1:
        raise InputError(
            f"the policy observes the ages of {trained_in}, which does not fit {scenario}"
        )


def act_for_users(choices: int) -> Any:
    """0 is silence. With one choice, 1 is an attempt. With more, k + 1 sends with choice k."""
    return _send if choices == 1 else _choose


@helper
def _send(state: State, settings: Floats, memory: Floats, users: Ints, actions: Any) -> None:
    for row in range(len(users)):
        state.sending[np.uint64(users[row])] = actions[row]


@long_loop
def _send_all(state: State, settings: Floats, memory: Floats, users: Ints, actions: Any) -> None:
    for user in range(len(state.sending)):
        state.sending[user] = actions[user]


@helper
def _choose(state: State, settings: Floats, memory: Floats, users: Ints, actions: Any) -> None:
    for row in range(len(users)):
        state.sending[np.uint64(users[row])] = choosing(actions[row] - 1)


@helper
def act_on_schedule(
    state: State, settings: Floats, memory: Floats, users: Ints, actions: Any
) -> None:
    """Each cluster has as many actions as its capacity: 0 is nobody, and n + 1 is user n."""
    size, each = shape_of(state)[2], state.envs[0].capacity
    for cluster in range(len(state.clusters)):
        for user in members(cluster, size):
            state.sending[user] = 0
        for place in members(cluster, each):
            if actions[place]:
                state.sending[cluster * size + int(actions[place]) - 1] = 1


@helper
def act_on_ranks(state: State, settings: Floats, memory: Floats, users: Ints, actions: Any) -> None:
    """0 is nobody, and j the j-th candidate. Any room that is left goes to the best of the rest.

    An action of 0 in an environment's last row silences all its clusters.
    """
    num_envs, clusters, size = shape_of(state)
    most = min(state.envs[0].capacity, as_record(settings, RANKING).count)
    for env in range(num_envs):
        for cluster in members(env, clusters):
            for user in members(cluster, size):
                state.sending[user] = 0
            action = int(actions[env + cluster])
            for rank in range(most if action and actions[(env + 1) * (clusters + 1) - 1] else 0):
                # A choice from beyond the first `most` takes the place of the last of them.
                taken = action - 1 if rank == most - 1 and action > most else rank
                user = int(memory[cluster * size + taken, CANDIDATE])
                state.sending[user] = known_gain(state, user) > 0
