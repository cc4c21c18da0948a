"""Faulhaber's formula: the cost 1^z + … + n^z that a gap of n slots runs up."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Floats


@functools.cache
def _bernoulli(index: int) -> Fraction:
    """With the convention B_1 = +1/2."""
    earlier = (Fraction(math.comb(index, k), index - k + 1) * _bernoulli(k) for k in range(index))
    return 1 - sum(earlier, Fraction(0))


@functools.cache
def faulhaber(z: int) -> Floats:
    """Coefficients c such that 1^z + … + n^z = c[0] + c[1]·n + … + c[z+1]·n^(z+1)."""
    falling = [float(math.comb(z + 1, k) * _bernoulli(k) / (z + 1)) for k in range(z + 1)]
    return np.array([0.0, *reversed(falling)])


def gap_cost(length: Any, z: int) -> Any:
    """The mean cost of gaps that take the two whole lengths nearest to a mean of `length`."""
    slots = np.floor(length)
    return np.polyval(faulhaber(z)[::-1], slots) + (length - slots) * (slots + 1) ** z


def geometric_moments(probability: float, z: int, start: int = 1) -> list[float]:
    """E[X^0], …, E[X^z], where X counts tries up to a success from `start`, which is 0 or 1."""
    odds, failures = (1 - probability) / probability, [1.0]
    for power in range(1, z + 1):
        failures.append(odds * sum(math.comb(power, j) * failures[j] for j in range(power)))
    if not start:
        return failures
    return [
        sum(math.comb(power, j) * failures[j] for j in range(power + 1)) for power in range(z + 1)
    ]
