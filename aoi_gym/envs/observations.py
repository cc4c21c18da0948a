"""From slot counts to bounded float32 features, in units that grow with the scenario."""

import math

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.arrays import Features, Ints
from aoi_gym.channel.kernels import squash_ages
from aoi_gym.jit import kernel
from aoi_gym.scenario import Scenario

#: A user's counts are clipped at this many units.
CLIP_UNITS = 8
NO_AGES = np.empty(0, dtype=np.int64)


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
    memory = np.concatenate([since_attempt[:, None], gaps], axis=1)
    return user_features(memory, NO_AGES if ages is None else ages, 1, user_unit(scenario))


def central_observations(scenario: Scenario, active: Ints, passive: Ints) -> Features:
    """Every active age and then the passive one, each as (age − unit) / (age + unit)."""
    features = np.empty((len(passive), scenario.n_users + 1), dtype=np.float32)
    ages = active.reshape(len(passive), -1)
    squash_ages(ages, passive, scenario.cluster_size, passive_unit(scenario), features.reshape(-1))
    return features


@kernel
def user_features(memory: Ints, ages: Ints, step: int, unit: int) -> Features:
    """For every `step`-th user, each count as x/unit − 1, and k and the age in a second form."""
    doubled = 2 if len(ages) else 1
    features = np.empty((len(memory) // step, memory.shape[1] + 2 * doubled - 1), np.float32)
    for row in range(len(features)):
        for column in range(doubled):
            count = min(ages[row * step] if column else memory[row * step, 0], CLIP_UNITS * unit)
            features[row, 2 * column] = count / unit - 1
            features[row, 2 * column + 1] = (2 * count - unit) / (2 * count + unit)
        for place in range(1, memory.shape[1]):
            count = min(memory[row * step, place], CLIP_UNITS * unit)
            features[row, 2 * doubled + place - 1] = count / unit - 1
    return features
