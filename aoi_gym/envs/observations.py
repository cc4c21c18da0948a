"""From slot counts to bounded float32 features, in units that grow with the scenario."""

import math

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.arrays import Features, Ints
from aoi_gym.jit import kernel
from aoi_gym.scenario import Scenario

#: A user's counts are clipped at this many units.
CLIP_UNITS = 8


def user_unit(scenario: Scenario) -> int:
    """N·√(2C), rounded: near a good gap between attempts."""
    return round(scenario.cluster_size * math.sqrt(2 * scenario.n_clusters))


def passive_unit(scenario: Scenario) -> float:
    """1 + √N: near a good gap between idle slots."""
    return 1 + math.sqrt(scenario.cluster_size)


def user_space(feedback: str, history: int) -> Box:
    counts = 2 if feedback == "ack" else 1
    high = [CLIP_UNITS - 1, 1] * counts + [CLIP_UNITS - 1] * history
    return Box(np.float32(-1), np.array(high, dtype=np.float32), dtype=np.float32)


def central_space(scenario: Scenario) -> Box:
    return Box(-1, 1, (scenario.n_users + 1,), dtype=np.float32)


def user_observations(
    scenario: Scenario, since_attempt: Ints, gaps: Ints, ages: Ints | None
) -> Features:
    """A row per user. `ages` is None at `none`, where they must not be seen."""
    memory = np.column_stack([since_attempt, *([] if ages is None else [ages]), gaps])
    return _user_features(memory, 1 if ages is None else 2, user_unit(scenario))


def central_observations(scenario: Scenario, active: Ints, passive: Ints) -> Features:
    return CentralObserver(scenario)(active.reshape(len(passive), -1), passive)


class CentralObserver:
    """Every active age and then the passive one, each as (age − unit) / (age + unit)."""

    def __init__(self, scenario: Scenario) -> None:
        self._units = (float(scenario.cluster_size), passive_unit(scenario))
        self._width = scenario.n_users + 1

    def __call__(self, active: Ints, passive: Ints) -> Features:
        features = np.empty((len(passive), self._width), np.float32)
        _central_features(active, passive, self._units[0], self._units[1], features)
        return features


@kernel
def _user_features(counts: Ints, doubled: int, unit: int) -> Features:
    """Each count as x/unit − 1; the first `doubled` also as (2x − unit) / (2x + unit)."""
    features = np.empty((len(counts), counts.shape[1] + doubled), dtype=np.float32)
    for row in range(len(counts)):
        for column in range(counts.shape[1]):
            count = min(counts[row, column], CLIP_UNITS * unit)
            features[row, column + min(column, doubled)] = count / unit - 1
            if column < doubled:
                features[row, 2 * column + 1] = (2 * count - unit) / (2 * count + unit)
    return features


@kernel
def _central_features(
    active: Ints, passive: Ints, active_unit: float, passive_unit: float, features: Features
) -> None:
    copies, users = active.shape
    ages, unit = active.reshape(-1), np.float32(active_unit)
    flat = np.empty(ages.size, dtype=np.float32)
    for user in range(ages.size):  # one long loop, so that the divisions vectorise
        age = np.float32(ages[user])
        flat[user] = (age - unit) / (age + unit)
    squashed = flat.reshape(copies, users)
    for copy in range(copies):
        for user in range(users):
            features[copy, user] = squashed[copy, user]
        features[copy, users] = (passive[copy] - passive_unit) / (passive[copy] + passive_unit)
