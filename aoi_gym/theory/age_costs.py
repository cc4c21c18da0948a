"""The model's cost of an age, and of a whole gap between deliveries, for any penalty."""

from typing import Any

import numpy as np

from aoi_gym.model.penalty import POWER
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.power_sums import gap_cost, geometric_moments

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
