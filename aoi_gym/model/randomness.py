"""SplitMix64 (Steele, Lea and Flood): the n-th random number of a key, with no state to carry."""

from typing import Any

import numpy as np

from aoi_gym.compiler.jit import kernel


@kernel
def bits(key: Any, index: Any) -> Any:
    x = np.uint64(key) + (np.uint64(index) + np.uint64(1)) * np.uint64(0x9E3779B97F4A7C15)
    x = (x ^ (x >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ (x >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return x ^ (x >> np.uint64(31))


@kernel
def uniform(key: Any, index: Any) -> float:
    """Uniform on [0, 1)."""
    return float(np.int64(bits(key, index) >> np.uint64(11))) * 2.0**-53
