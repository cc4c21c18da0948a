"""All of the channel's randomness: a function of a copy's key, a purpose and a position.

There is no generator to carry. So a copy behaves the same alone, in a batch, after pickling, and on
a path that skips slots.
"""

import enum
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.support.arrays import Floats, Keys


class Stream(enum.IntEnum):
    SCORING = 0
    TUNING = 1
    TRAINING = 2
    VALIDATION = 3
    ACTING = 4


def generator(stream: Stream, seed: int, part: int = 0) -> np.random.Generator:
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(stream, part)))


#: SplitMix64's increment: the key that is this much higher has the same draws, one place on.
GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)


@helper
def bits(key: Any, index: Any) -> Any:
    """The key's index-th 64 random bits, by SplitMix64 (Steele, Lea and Flood)."""
    x = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * GOLDEN_GAMMA
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@helper
def uniform(key: Any, index: Any) -> Any:
    """Uniform on [0, 1)."""
    return np.int64(bits(key, index) >> np.uint64(11)) * 2.0**-53


@helper
def draw(key: Any, purpose: int, position: int) -> Any:
    """Uniform on [0, 1). `purpose` is one of those that `step` lists."""
    return uniform(bits(key, purpose), position)


def random_keys(rng: np.random.Generator, num_envs: int) -> Keys:
    return np.asarray(rng.bit_generator.random_raw(num_envs), dtype=np.uint64)


def derived_keys(keys: Keys, purpose: int) -> Keys:
    derived: Keys = bits(keys, np.full(len(keys), purpose))
    return derived


def draws(keys: Keys, purpose: int, count: int) -> Floats:
    """The first `count` draws for this purpose, in a row for each key."""
    found = np.empty((len(keys), count))
    _fill(derived_keys(keys, purpose), found)
    return found


@kernel
def _fill(keys: Keys, found: Floats) -> None:
    for row in range(found.shape[0]):
        for position in range(found.shape[1]):
            found[row, position] = uniform(keys[row], position)
