"""A lower bound on F for every policy, at every feedback level."""

import functools
import math
from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from aoi_gym.model.coverage import PAPER_MODEL, WIDE_MODEL
from aoi_gym.model.scenario import Scenario, checked_scenario, user_table
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.age_costs import NEVER, PowerGaps, TabulatedGaps, age_costs, gap_cost, gap_costs

_COVERS = WIDE_MODEL.plus("churn", "burst", "capacity", "price", "penalty")
_LONGEST_PERIOD = 2**40


def lower_bound(scenario: Scenario) -> float | None:
    """Give a cost that no policy can be below, even one that knows everything.

    Args:
        scenario: The network and its cost.

    Returns:
        The bound on F, or None where none is known. In the paper's model `schedule` attains it.

    Raises:
        InputError: If `scenario` is no `Scenario`.

    Examples:
        >>> import aoi_gym
        >>> round(aoi_gym.lower_bound(aoi_gym.Scenario()), 2)
        3.84
    """
    return _bound(scenario)[1] if _COVERS.covers(checked_scenario(scenario)) else None


def best_idle_period(scenario: Scenario) -> int:
    """Roughly the slots between idle ones under a good central policy."""
    return round(1 / max(_bound(_COVERS.nearest(scenario))[0], 1 / _LONGEST_PERIOD))


@functools.lru_cache(maxsize=4096)
def _bound(scenario: Scenario) -> tuple[Fraction | float, float]:
    """The share of idle slots, and F."""
    if scenario.w == 0:
        return 1, float(age_costs(scenario, [1])[0])
    if not PAPER_MODEL.covers(scenario):
        return _dual_bound(scenario)
    slots_per_delivery = scenario.cluster_size / Fraction(1 - scenario.users.erasure[0])
    return best_idle_share(
        scenario, slots_per_delivery, lambda gap: evenly_spaced_cost(gap, scenario.z)
    )


def _dual_bound(scenario: Scenario) -> tuple[float, float]:
    """The problem is convex, so its least F is the highest value of its Lagrangian dual.

    At a rent for each slot used, every user picks its own rate of evenly spaced deliveries. The
    rent is bisected until they use all the slots between them.
    """
    size, costs = scenario.cluster_size, gap_costs(scenario)
    (weight, erasure, arrival), users = np.unique(user_table(scenario), axis=1, return_counts=True)
    # A good spell can be foreseen, so with bursts no attempt need be lost.
    tries = np.ones(len(users)) if scenario.burst else 1 / (1 - erasure)

    def with_passive(active: Any, passive: float) -> Floats:
        """The passive user comes last, if it counts: an idle slot is its delivery."""
        columns = np.broadcast_to(active, len(weight))
        return np.append(columns, [passive] if scenario.w < 1 else [])

    counts = with_passive(users, 1)
    worth = with_passive(scenario.w * weight / size, 1 - scenario.w)
    slots_used = with_passive(tries / scenario.capacity, 1)
    fees = with_passive(scenario.price * tries / size, 0)
    free_rate = with_passive(scenario.churn, 0)  # a replacement resets the age too
    longest = with_passive(1 / scenario.churn if scenario.churn else math.inf, math.inf)
    # Nobody gains by delivering more often than its packets arrive.
    shortest = with_passive([_gap_of_cost(costs.cost_of_packets(a), costs) for a in arrival], 1)

    def at(rent: float) -> tuple[float, float, float]:
        """The dual's value, the slots used, and the last user's rate."""
        charges = rent * slots_used + fees
        gaps = np.maximum(np.minimum(costs.candidates(charges / worth), longest), shortest)
        rates = np.where(gaps == NEVER, 0, np.maximum(1 / gaps - free_rate, 0))
        totals = worth * costs.total(gaps) / gaps + charges * rates
        chosen = totals.argmin(axis=0), np.arange(len(counts))
        used = counts @ (slots_used * rates[chosen])
        return float(counts @ totals[chosen]) - rent, float(used), rates[chosen][-1]

    low, high = -100.0, 400.0
    with np.errstate(over="ignore", invalid="ignore"):
        for _ in range(60):
            middle = (low + high) / 2
            low, high = (middle, high) if at(math.exp(middle))[1] > 1 else (low, middle)
        objective, _, rate = at(math.exp(low))
    return rate if scenario.w < 1 else 0.0, max(objective, 0.0)


def _gap_of_cost(cost: float, costs: PowerGaps | TabulatedGaps) -> float:
    """The longest mean gap whose evenly spaced ages cost less than this, or else 1."""
    low, high = 0.0, math.log(NEVER)
    for _ in range(60):
        gap = math.exp(middle := (low + high) / 2)
        low, high = (middle, high) if costs.total(gap) / gap < cost else (low, middle)
    return math.exp(low)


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
