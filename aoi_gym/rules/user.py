"""The `user` that a rule is handed: its level's share of what can be known, and nothing else."""

import collections
import functools
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import written_helper
from aoi_gym.engine.program import PolicyState
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Ints

_SCENARIO_NUMBERS = tuple(Scenario().numbers())


@functools.cache
def user_type(level: Level) -> Any:
    return collections.namedtuple("User", (*level.knows, "memory", "draw", *_SCENARIO_NUMBERS))


def calling_with_a_user(function: Any, level: Level, kinds: tuple[type, ...]) -> Any:
    """A helper for `asking_each_user`, which calls a rule with parameters of these kinds."""
    fields = [
        *(f"known.{name}" for name in level.knows),
        "memory",
        "draw",
        *(f"network.{name}" for name in _SCENARIO_NUMBERS),
    ]
    parameters = [f"{kind.__name__}(policy.settings[{place}])" for place, kind in enumerate(kinds)]
    source = f"""def decide(known, network, memory, draw, policy):
    return function(User({", ".join(fields)}), {", ".join(parameters)})"""
    return written_helper(source, function=function, User=user_type(level))


def plain_users(channel: Channel, policy: PolicyState, level: Level, users: Ints) -> list[Any]:
    """These users in plain Python, each with a copy of its memory."""
    state, (_, clusters, size) = channel.state, channel.shape
    copies = users // (clusters * size)
    columns: dict[str, Any] = {name: channel.by_user(name)[users].tolist() for name in level.knows}
    columns["gaps"] = list(state.gaps[users])
    columns["memory"] = list(np.where(state.fresh[users, None], 0.0, policy.memory[users]))
    positions = state.networks["slot"][copies] * len(state.age)
    columns["draw"] = uniform(policy.user_keys[users], positions).tolist()
    numbers, kind = channel.scenario.numbers().values(), user_type(level)
    return [kind(*own, *numbers) for own in zip(*columns.values(), strict=True)]
