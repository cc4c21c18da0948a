"""From what is known to bounded float32 features, in units that grow with the scenario."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.channel.kernels import squash_ages
from aoi_gym.compiler.jit import allocating_kernel, helper
from aoi_gym.model.levels import NONE, USER_LEVELS, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Features, Floats, Ints
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

#: A user's counts are clipped at this many units.
CLIP_UNITS = 8
#: How a number becomes a feature.
LINEAR, SQUASHED, IS_ONE, IS_TWO, CHANCE, RATIO = range(6)
_NO_FACTS = np.empty((0, 0))


def user_unit(scenario: Scenario) -> int:
    """N·√(2C), rounded: near a good gap between attempts."""
    return round(scenario.cluster_size * math.sqrt(2 * scenario.n_clusters))


def passive_unit(scenario: Scenario) -> float:
    """1 + √N: near a good gap between idle slots."""
    return 1 + math.sqrt(scenario.cluster_size)


class UserFeatures:
    """A user's observation. It has a feature only where the level and the scenario call for it."""

    def __init__(self, scenario: Scenario, level: Level, history: int) -> None:
        count, arrivals = (LINEAR, SQUASHED), scenario.has_arrivals
        wanted = {
            "since_attempt": count,
            "age": count,
            "gaps": (LINEAR,) * history,
            "packet_age": count * arrivals,
            "gain": count * arrivals,
            "delivered": (IS_ONE,) * arrivals,
            "heard": (IS_ONE, IS_TWO),
            "weight": (RATIO,) * isinstance(scenario.weights, tuple),
            "erasure": (CHANCE,) * isinstance(scenario.erasure, tuple),
            "arrival": (CHANCE,) * isinstance(scenario.arrival, tuple),
        }
        #: The field of `View` and the form of each feature.
        self.columns = [
            (name, form) for name in wanted if name in level.knows for form in wanted[name]
        ]
        self.unit = user_unit(scenario)
        names = [name for name, _ in self.columns]
        self._facts = [
            name for name in dict.fromkeys(names) if name not in ("since_attempt", "gaps")
        ]
        gaps = iter(range(1, 1 + history))
        # A place in the memory, or counted down from -1, a fact.
        places = [
            0
            if name == "since_attempt"
            else next(gaps)
            if name == "gaps"
            else ~self._facts.index(name)
            for name in names
        ]
        self._recipe = np.array([places, [form for _, form in self.columns]])

    def space(self) -> Box:
        high = [CLIP_UNITS - 1 if form == LINEAR else 1 for _, form in self.columns]
        return Box(np.float32(-1), np.array(high, dtype=np.float32), dtype=np.float32)

    def __call__(self, memory: Ints, fact: Callable[[str], Array], step: int = 1) -> Features:
        """For every `step`-th user. A row of `memory` is k and then the gaps."""
        table = _NO_FACTS
        if self._facts:
            table = np.array([fact(name).reshape(-1)[::step] for name in self._facts], np.float64)
        return _user_features(memory, table, self._recipe, step, self.unit)


user_features = functools.lru_cache(maxsize=64)(UserFeatures)


def observe(view: View) -> Features:
    """What an environment would give as its observation, for each row of a policy's view.

    That is the observation of `AoI/Channel-v0` and `AoI/Scheduler-v0` at `central`, and otherwise
    that of `AoI/User-v0` with the policy's own `feedback` and `history`.
    """
    if not isinstance(view, View):
        raise InputError(f"view must be the aoi_gym.View that act is given, got {shown(view)}")
    known = vars(view)
    if "passive_age" in known:
        ages = np.stack([view.age, view.packet_age]).reshape(2, len(view.age), -1)
        return central_observations(view.scenario, ages, view.passive_age)
    level = [each for each in USER_LEVELS.values() if known.keys() >= set(each.knows)][-1]
    memory = np.column_stack([view.since_attempt, view.gaps])
    return user_features(view.scenario, level, view.gaps.shape[1])(memory, known.__getitem__)


def observations_by_k(scenario: Scenario) -> Features:
    """For k = 1, 2, …, every observation of a `none` user that sees nothing else."""
    since_attempt = np.arange(1, CLIP_UNITS * user_unit(scenario) + 1)
    return user_features(scenario, NONE, 0)(since_attempt[:, None].copy(), lambda _: since_attempt)


def central_width(scenario: Scenario) -> int:
    return scenario.n_users * (1 + scenario.has_arrivals) + 1


def central_space(scenario: Scenario) -> Box:
    return Box(-1, 1, (central_width(scenario),), dtype=np.float32)


def central_observations(scenario: Scenario, ages: Ints, passive: Ints) -> Features:
    """`ages` has a plane of the ages and one of the packets' ages, as in a `Channel`."""
    features = np.empty((len(passive), central_width(scenario)), dtype=np.float32)
    squash_ages(ages, passive, scenario.cluster_size, passive_unit(scenario), features.reshape(-1))
    return features


def could_be_a_users(observations: Array) -> bool:
    """The two forms of k must agree, whatever their unit."""
    linear, squashed = observations[:, :2].astype(np.float64).T
    return bool(np.allclose(squashed, (2 * linear + 1) / (2 * linear + 3), atol=1e-4))


def could_be_observed(observations: Array, scenario: Scenario, level: Level) -> bool:
    """False for observations that a wrapper has changed, since ours stand for whole numbers."""
    if not level.is_central:
        return could_be_a_users(observations)
    seen = observations.astype(np.float64)
    units = np.full(seen.shape[1], float(scenario.cluster_size))
    units[scenario.n_users] = passive_unit(scenario)
    ages = np.round(units * (1 + seen) / np.maximum(1 - seen, 1e-9)).clip(min=0)
    return bool(np.allclose(seen, (ages - units) / (ages + units), atol=1e-4))


@helper
def feature(value: Any, form: int, unit: float) -> Any:
    count = min(value, CLIP_UNITS * unit)
    if form == LINEAR:
        return count / unit - 1
    if form == SQUASHED:
        return (2 * count - unit) / (2 * count + unit)
    if form in (IS_ONE, IS_TWO):
        return 1.0 if value == 1 + (form == IS_TWO) else -1.0
    return 2 * value - 1 if form == CHANCE else (value - 1) / (value + 1)


@allocating_kernel
def _user_features(memory: Ints, facts: Floats, recipe: Ints, step: int, unit: int) -> Features:
    features = np.empty((len(memory) // step, recipe.shape[1]), np.float32)
    for column in range(recipe.shape[1]):
        place, form = recipe[0, column], recipe[1, column]
        for row in range(len(features)):
            value = float(memory[row * step, place]) if place >= 0 else facts[~place, row]
            features[row, column] = feature(value, form, float(unit))
    return features
