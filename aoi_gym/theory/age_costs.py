"""The cost of an age, and of a whole gap between deliveries, for any penalty."""

import functools
import math
from fractions import Fraction
from typing import Any

import numpy as np

from aoi_gym.model.fields import POWER
from aoi_gym.model.scenario import Scenario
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


#: Beyond this a table takes the cost of an age to stay as it is, which can only lower a bound.
_TABULATED_AGES = 2**18
NEVER = 2.0**40


def age_costs(scenario: Scenario, ages: Any) -> Floats:
    """f(age)^z for each of an array of ages."""
    ages = np.asarray(ages, np.float64)
    if scenario.age_penalty.kind == POWER:
        return np.asarray(ages**scenario.z)
    from aoi_gym.model.cost import costs_of_ages  # the paper's model is solved without Numba

    return costs_of_ages(scenario, ages)


class PowerGaps:
    """The ages 1, 2, … of a gap, which cost age^z each."""

    def __init__(self, z: int) -> None:
        self._z = z

    def total(self, gaps: Any) -> Any:
        """Between whole gaps it is linear."""
        return gap_cost(gaps, self._z)

    def candidates(self, charges: Floats) -> Floats:
        """A column of gaps for each charge. One has the least (total + charge) / gap."""
        guess = np.round((charges * (self._z + 1) / self._z) ** (1 / (self._z + 1)))
        return np.asarray(guess + np.arange(-2, 3)[:, None])

    def cost_of_packets(self, arrival: float) -> float:
        """The mean cost of a user that delivers in every slot."""
        return float(geometric_moments(arrival, self._z)[self._z])


class TabulatedGaps:
    """`PowerGaps` for any other penalty."""

    def __init__(self, scenario: Scenario) -> None:
        self._ages = np.arange(_TABULATED_AGES + 1.0)
        self._costs = age_costs(scenario, self._ages[1:])
        self._totals = np.append(0, self._costs.cumsum())
        # The charge above which a gap of i + 1 is better than one of i.
        self._break_even = np.append(0, self._ages[1:-1] * np.diff(self._costs)).cumsum()

    def total(self, gaps: Any) -> Any:
        beyond = np.maximum(gaps - _TABULATED_AGES, 0)
        return np.interp(gaps, self._ages, self._totals) + beyond * self._costs[-1]

    def candidates(self, charges: Floats) -> Floats:
        best = np.searchsorted(self._break_even, charges)
        return np.array([best, np.full(len(best), NEVER)])

    def cost_of_packets(self, arrival: float) -> float:
        reaches = (1 - arrival) ** self._ages[:-1]
        return float(reaches @ np.diff(self._costs, prepend=0))


def gap_costs(scenario: Scenario) -> PowerGaps | TabulatedGaps:
    is_power = scenario.age_penalty.kind == POWER
    return PowerGaps(scenario.z) if is_power else TabulatedGaps(scenario)
