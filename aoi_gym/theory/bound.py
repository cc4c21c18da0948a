"""A lower bound on F for every policy, at every feedback level."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction

import numpy as np

from aoi_gym.model.coverage import PAPER_MODEL, WIDE_MODEL
from aoi_gym.model.scenario import Scenario, checked_scenario, user_table
from aoi_gym.theory.power_sums import gap_cost, geometric_moments

_COVERS = WIDE_MODEL
_LONGEST_PERIOD = 2**40


def lower_bound(scenario: Scenario) -> float | None:
    """An F that no policy is below in `scenario`, or None where no bound is known.

    In the paper's model, the `schedule` policy attains it.
    """
    return _bound(scenario)[1] if _COVERS.covers(checked_scenario(scenario)) else None


def best_idle_period(scenario: Scenario) -> int:
    """Roughly the slots between idle ones under a good central policy."""
    return round(1 / max(_bound(_COVERS.nearest(scenario))[0], 1 / _LONGEST_PERIOD))


@functools.lru_cache(maxsize=4096)
def _bound(scenario: Scenario) -> tuple[Fraction | float, float]:
    """The share of idle slots, and F."""
    if not PAPER_MODEL.covers(scenario) and scenario.w > 0:
        return _priced_bound(scenario)
    slots_per_delivery = scenario.cluster_size / Fraction(1 - scenario.users.erasure[0])
    return best_idle_share(
        scenario, slots_per_delivery, lambda gap: evenly_spaced_cost(gap, scenario.z)
    )


def _priced_bound(scenario: Scenario) -> tuple[float, float]:
    """The problem is convex, so its least F is the highest value of its Lagrangian dual.

    At a price for each slot used, every user picks its own rate. The price is bisected until they
    use all the slots between them.
    """
    z, size = scenario.z, scenario.cluster_size
    (weight, erasure, arrival), users = np.unique(user_table(scenario), axis=1, return_counts=True)
    shortest = np.array(
        [_gap_of_cost(geometric_moments(probability, z)[z], z) for probability in arrival]
    )
    # The passive user comes last: an idle slot is its delivery.
    worth = np.append(scenario.cost(weight / size, 0 * weight), scenario.cost(0, 1))
    tries, users, shortest = (
        np.append(1 / (1 - erasure), 1),
        np.append(users, 1),
        np.append(shortest, 1),
    )
    counted = worth > 0
    worth, tries, users, shortest = (each[counted] for each in (worth, tries, users, shortest))

    def at(price: float) -> tuple[float, float, float]:
        """The dual's value, the slots used, and the last user's rate."""
        guess = np.round((price * tries / worth * (z + 1) / z) ** (1 / (z + 1)))
        gaps = np.maximum(guess + np.arange(-2, 3)[:, None], shortest)
        totals = (worth * gap_cost(gaps, z) + price * tries) / gaps
        rates = 1 / np.take_along_axis(gaps, totals.argmin(axis=0)[None], axis=0)[0]
        return float(users @ totals.min(axis=0)) - price, float(users @ (tries * rates)), rates[-1]

    low, high = -100.0, 400.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if at(math.exp(middle))[1] > 1 else (low, middle)
        objective, _, rate = at(math.exp(low))
    return rate if counted[-1] else 0.0, objective


def _gap_of_cost(cost: float, z: int) -> float:
    """The mean gap at which `evenly_spaced_cost` reaches this."""
    low, high = 1.0, 1 + ((z + 1) * cost) ** (1 / z)
    for _ in range(60 * (cost > 1)):
        middle = (low + high) / 2
        low, high = (middle, high) if evenly_spaced_cost(middle, z) < cost else (low, middle)
    return low


def evenly_spaced_cost(mean_gap: float, z: int) -> float:
    """The least E[age^z] of any sequence of events with this mean gap."""
    return float(gap_cost(mean_gap, z)) / mean_gap


def best_idle_share(
    scenario: Scenario, busy_gap: Fraction, active_cost: Callable[[float], float]
) -> tuple[Fraction, float]:
    """The share p of evenly spread idle slots with the least F, and that F.

    A user's turn comes every `busy_gap` / (1 − p) slots. F is convex and piecewise linear in p,
    with corners where that gap or 1/p is whole, so only those are searched.
    """
    if scenario.w == 0:
        return Fraction(1), 1.0
    if scenario.w == 1:
        return Fraction(0), active_cost(float(busy_gap))

    def objective(share: Fraction) -> float:
        passive = evenly_spaced_cost(float(1 / share), scenario.z)
        return float(scenario.cost(active_cost(float(busy_gap / (1 - share))), passive))

    corners = (
        _best_corner(objective, lambda period: Fraction(1, period), 2),
        _best_corner(objective, lambda period: 1 - busy_gap / period, int(busy_gap) + 1),
    )
    best = min(corners, key=objective)
    return best, objective(best)


def _best_corner(
    objective: Callable[[Fraction], float], corner: Callable[[int], Fraction], low: int
) -> Fraction:
    high = low + 2
    while high < _LONGEST_PERIOD and objective(corner(2 * high)) < objective(corner(high)):
        high *= 2
    high *= 2
    while high - low > 2:
        third = (high - low) // 3
        if objective(corner(low + third)) <= objective(corner(high - third)):
            high -= third
        else:
            low += third
    return min((corner(period) for period in range(low, high + 1)), key=objective)
