"""A lower bound on F for every policy, at every feedback level."""

import functools
from collections.abc import Callable
from fractions import Fraction

from aoi_gym.scenario import Scenario, checked_scenario
from aoi_gym.theory.power_sums import gap_cost

_LONGEST_PERIOD = 2**40


def lower_bound(scenario: Scenario) -> float:
    """No policy has a smaller F. Without erasures, the `schedule` policy attains it."""
    return _lower_bound(checked_scenario(scenario))


@functools.lru_cache(maxsize=4096)
def _lower_bound(scenario: Scenario) -> float:
    slots_per_delivery = scenario.cluster_size / Fraction(1 - scenario.erasure)
    return best_idle_share(
        scenario, slots_per_delivery, lambda gap: evenly_spaced_cost(gap, scenario.z)
    )[1]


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
