"""The best Markov policies: the paper's, the exact one, and the best ALOHA."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize, minimize_scalar

from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import InputError, real
from aoi_gym.theory.exact import exact_objective, near_objective, require_closed_form
from aoi_gym.theory.second_order import second_order_objective

# λ ranges over an open interval. At w = 0, where silence is best, the search ends here.
_LEAST_LOAD = 1e-12
_LEAST_OBJECTIVE, _LOG_INFINITY = 1e-300, 1e3


@dataclass(frozen=True)
class Solution:
    """A Markov policy, as `paper_optimum` and `exact_optimum` return it.

    Attributes:
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.
        objective: Its F, under the model that chose it.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> best = theory.paper_optimum(aoi_gym.Scenario())
        >>> round(aoi_gym.evaluate(f"markov:r={best.r},s={best.s}").exact, 2)
        11.08
    """

    r: float
    s: float
    objective: float


def paper_optimum(scenario: Scenario, precision: float | None = None) -> Solution:
    """Find the paper's policy (Theorem 3), which never sends twice in a row.

    It has s = 1, and the share of slots λ = r/(r + s) in (0, 1/N] with the least second-order F.
    Beyond the paper's model, λ has the least exact F.

    Args:
        scenario: The network and its cost.
        precision: If it is given, λ is a multiple of it. The paper uses 0.01.

    Returns:
        The policy, and the F by which it was chosen.

    Raises:
        InputError: If no λ fits the precision, or no formula covers the scenario.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> round(theory.paper_optimum(aoi_gym.Scenario(z=2)).objective)
        347
    """
    require_closed_form(checked_scenario(scenario))
    return near_paper_optimum(scenario, checked_precision(precision))


def aloha_optimum(scenario: Scenario, precision: float | None = None) -> Solution:
    """The constant probability of transmitting with the least F."""
    precision = checked_precision(precision)
    # Both ages worsen above capacity/N, but the grid point just above it can be the nearest.
    top = min(scenario.capacity / scenario.cluster_size + (precision or 0), 1.0)
    probability, objective = _line_search(
        lambda p: near_objective(scenario, p, 1 - p), scenario, top, precision
    )
    return Solution(probability, 1 - probability, objective)


def exact_optimum(scenario: Scenario) -> Solution:
    """Find the best Markov policy, over all r and s.

    Args:
        scenario: The network and its cost.

    Returns:
        The (r, s) with the least exact F, and that F.

    Raises:
        InputError: If no formula covers the scenario.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> best = theory.exact_optimum(aoi_gym.Scenario())
        >>> best.s, round(best.objective, 2)
        (1.0, 11.08)
    """
    return _exact_optimum(checked_scenario(scenario))


def checked_precision(precision: float | None) -> float | None:
    return None if precision is None else real("precision", precision, 1e-5, 0.5)


@functools.lru_cache(maxsize=4096)
def near_paper_optimum(scenario: Scenario, precision: float | None) -> Solution:
    """`paper_optimum`, also for a network too large for an exact F."""
    if scenario.is_wide:
        return _best_with_s_one(near_objective, scenario, 0.5, precision)
    return _best_with_s_one(second_order_objective, scenario, 1 / scenario.cluster_size, precision)


@functools.lru_cache(maxsize=4096)
def _exact_optimum(scenario: Scenario) -> Solution:
    if scenario.w == 0:
        return Solution(0.0, 1.0, exact_objective(scenario, 0, 1))
    edge = _best_with_s_one(exact_objective, scenario, 0.5, None)

    def log_objective(point: Floats) -> float:
        return _log(exact_objective(scenario, math.exp(point[0]), point[1]))

    log_rates = np.linspace(math.log(edge.r) - 3, min(math.log(edge.r) + 3, 0), 19)
    grid = [np.array([log_r, s]) for log_r in log_rates for s in np.linspace(0.05, 0.95, 10)]
    found = minimize(
        log_objective,
        min(grid, key=log_objective),
        method="Nelder-Mead",
        bounds=[(log_rates[0] - 5, 0), (0, 1)],
        options={"xatol": 1e-8, "fatol": 1e-13},
    )
    r, s = math.exp(found.x[0]), float(found.x[1])
    inside = Solution(r, s, exact_objective(scenario, r, s))
    return inside if inside.objective < edge.objective * (1 - 1e-10) else edge


def _best_with_s_one(
    model: Callable[[Scenario, float, float], float],
    scenario: Scenario,
    top: float,
    precision: float | None,
) -> Solution:
    def rate(load: float) -> float:
        return min(load / (1 - load), 1.0)

    load, objective = _line_search(
        lambda load: model(scenario, rate(load), 1.0), scenario, top, precision
    )
    return Solution(rate(load), 1.0, objective)


def _line_search(
    objective: Callable[[float], float], scenario: Scenario, top: float, precision: float | None
) -> tuple[float, float]:
    """The λ in (0, top] with the least objective, and that objective."""
    grid = np.geomspace(_LEAST_LOAD / scenario.n_users, top, 48)
    best = int(np.argmin([objective(load) for load in grid]))
    found = minimize_scalar(
        lambda log_load: _log(objective(math.exp(log_load))),
        bounds=(math.log(grid[max(best - 1, 0)]), math.log(grid[min(best + 1, len(grid) - 1)])),
        method="bounded",
        options={"xatol": 1e-9},
    )
    candidates = [float(grid[best]), math.exp(found.x)]
    if precision is not None:
        steps = int(top / precision + 1e-9)
        if steps == 0:
            raise InputError(
                f"precision={precision:g} leaves no grid point in (0, 1/N] at "
                f"N={scenario.cluster_size}; use a finer one, or leave it out"
            )
        nearest = round(min(candidates, key=objective) / precision)
        near = {min(max(nearest + shift, 1), steps) for shift in (-1, 0, 1)}
        candidates = [round(step * precision, 12) for step in sorted(near)]
    load = min(candidates, key=objective)
    return load, objective(load)


def _log(objective: float) -> float:
    return math.log(max(objective, _LEAST_OBJECTIVE)) if math.isfinite(objective) else _LOG_INFINITY
