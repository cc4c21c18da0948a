"""The `user` that a rule is handed: its level's share of what can be known, and nothing else."""

import collections
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import written_helper
from aoi_gym.engine.each_user import NoProbabilityError
from aoi_gym.engine.program import PolicyState
from aoi_gym.model.channel import Channel
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import LEVEL_OF_FACT
from aoi_gym.rules.mistakes import Subject
from aoi_gym.support.arrays import Ints

_SCENARIO_NUMBERS = tuple(Scenario().numbers())


@functools.cache
def user_type(level: Level, seen: tuple[str, ...] = ()) -> Any:
    """`seen` is what the level sees of the extensions' state."""
    fields = (*level.knows, *seen, "memory", "draw", *_SCENARIO_NUMBERS)
    return collections.namedtuple("User", fields)


def calling_with_a_user(
    function: Any, level: Level, seen: tuple[str, ...], kinds: tuple[type, ...]
) -> Any:
    """A helper for `asking_each_user`, which calls a rule with parameters of these kinds."""
    fields = [
        *(f"known.{name}" for name in level.knows),
        *(f"known.extra[{FIRST_STATE + place}]" for place in range(len(seen))),
        "memory",
        "draw",
        *(f"network.{name}" for name in _SCENARIO_NUMBERS),
    ]
    parameters = [f"{kind.__name__}(policy.settings[{place}])" for place, kind in enumerate(kinds)]
    source = f"""def decide(known, network, memory, draw, policy):
    return function(User({", ".join(fields)}), {", ".join(parameters)})"""
    return written_helper(source, function=function, User=user_type(level, seen))


def plain_users(channel: Channel, policy: PolicyState, level: Level, users: Ints) -> list[Any]:
    """These users in plain Python, each with a copy of its memory."""
    state, (_, clusters, size) = channel.state, channel.shape
    copies = users // (clusters * size)
    seen = channel.scenario.extensions.seen_at(level.name)
    columns = {name: channel.by_user(name)[users].tolist() for name in level.knows + seen}
    columns["gaps"] = list(state.gaps[users])
    columns["memory"] = list(np.where(state.fresh[users, None], 0.0, policy.memory[users]))
    positions = state.networks["slot"][copies] * len(state.age)
    columns["draw"] = uniform(policy.user_keys[users], positions).tolist()
    numbers, kind = channel.scenario.numbers().values(), user_type(level, seen)
    return [kind(*own, *numbers) for own in zip(*columns.values(), strict=True)]


def rule_subject(function: Any, level: Level, scenario: Scenario) -> Subject:
    needed = LEVEL_OF_FACT | scenario.extensions.state
    withheld = {
        name: f"which takes feedback={lowest!r}, but its level is {level.name!r}"
        if lowest
        else "which the extension hides from every level"
        for name, lowest in needed.items()
    }
    return Subject(
        f"rule {function.__name__}",
        function,
        function.__code__,
        "a probability from 0 to 1, True or False",
        user_type(level, scenario.extensions.seen_at(level.name))._fields,
        withheld,
    )


def explained_failure(
    function: Any, level: Level, values: tuple[Any, ...]
) -> Callable[[Exception, Channel, PolicyState], Exception]:
    def explain(error: Exception, channel: Channel, policy: PolicyState) -> Exception:
        if policy.asking[0] < 0:
            return error
        problem = ""
        if isinstance(error, NoProbabilityError):
            answer = policy.probabilities[policy.asking[0]]
            problem = f"returns {answer:g}, which is no probability from 0 to 1"
        elif isinstance(error, IndexError):
            sizes = f"memory={policy.memory.shape[1]} and history={channel.state.gaps.shape[1]}"
            problem = f"indexes past the end of an array. It is declared with {sizes}"
        (user,) = plain_users(channel, policy, level, policy.asking)
        subject = rule_subject(function, level, channel.scenario)
        return subject.failure(error, (user, *values), problem)

    return explain
