"""The best Markov policies in any scenario: by a closed form, or else by seeded simulation."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.table import Table
from aoi_gym.scoring.simulation import simulate
from aoi_gym.support.seeds import Stream
from aoi_gym.theory.bound import lower_bound
from aoi_gym.theory.exact import exact_objective, has_closed_form
from aoi_gym.theory.optimum import Solution, aloha_optimum, paper_optimum

_RUNS, _LEAST_SLOTS, _TIMESCALES = 8, 10_000, 100
#: The reported F comes from runs this many times as long as those of the search.
_FINAL_LENGTH = 10
#: The search moves r by each of these factors in turn, for as long as that helps.
_FACTORS = (2.0, 2**0.5, 2**0.25, 2**0.125)
_MOST_MOVES = 12
_LEAST_UNIT = 1e-6
#: A bound that is lower than the paper's policy by more than this, in ages, is a loose one.
_MOST_GAIN_BY_CONTROL = 8


@functools.lru_cache(maxsize=4096)
def analytic_solution(scenario: Scenario, precision: float | None = None) -> Solution:
    """The paper's policy, s = 1, with its best r."""
    if has_closed_form(scenario):
        return _finite_or_plain(paper_optimum, scenario, precision)
    guess = paper_optimum(WIDE_MODEL.nearest(scenario)).r
    return _best_by_simulation(scenario, guess, lambda r: 1.0)


@functools.lru_cache(maxsize=4096)
def aloha_solution(scenario: Scenario, precision: float | None = None) -> Solution:
    """The best constant probability of sending."""
    if has_closed_form(scenario):
        return _finite_or_plain(aloha_optimum, scenario, precision)
    guess = aloha_optimum(WIDE_MODEL.nearest(scenario)).r
    return _best_by_simulation(scenario, guess, lambda r: 1 - r)


@functools.lru_cache(maxsize=4096)
def analytic_objective(scenario: Scenario) -> float:
    """The true F of the paper's policy: the reference for every ratio."""
    solution = analytic_solution(scenario)
    if has_closed_form(scenario):
        return exact_objective(scenario, solution.r, solution.s)
    return solution.objective


def ratio_to_analytic(scenario: Scenario, objective: float) -> float | None:
    """None where a penalty makes the reference 0 or infinite."""
    reference = analytic_objective(scenario)
    return objective / reference if 0 < reference < math.inf else None


@functools.lru_cache(maxsize=4096)
def usual_cost(scenario: Scenario) -> float:
    """A finite unit for rewards: the paper's policy's F, or else what runs of it cost, or 1."""
    cost = analytic_objective(scenario)
    if cost == math.inf:
        solution = analytic_solution(scenario)
        cost = _simulated(scenario, solution.r, solution.s, length=1)
    return cost if cost > _LEAST_UNIT else 1.0


@functools.lru_cache(maxsize=4096)
def aloha_gap(scenario: Scenario) -> float:
    """Roughly the best ALOHA's mean gap between attempts: a unit of time for learners."""
    probability = aloha_solution(replace(scenario, churn=0.0, burst=0.0)).r
    return 1 / max(probability, 0.1 / scenario.n_users)


@functools.lru_cache(maxsize=4096)
def good_cost(scenario: Scenario, level: Level) -> float:
    """Roughly the F of a good policy at this level, from `usual_cost` down to the lower bound."""
    usual = usual_cost(replace(scenario, churn=0.0, burst=0.0))  # which spares a simulation
    least = max(lower_bound(scenario) or usual / 4, usual / _MOST_GAIN_BY_CONTROL**scenario.z)
    if level.is_central:
        return least
    return math.sqrt(least * usual) if level.hears_channel else usual


def _finite_or_plain(
    optimum: Callable[[Scenario, float | None], Solution],
    scenario: Scenario,
    precision: float | None,
) -> Solution:
    """Where the penalty makes every F infinite, the policy is the one for the plain age."""
    found = optimum(scenario, precision)
    if found.objective < math.inf or scenario.penalty == "power":
        return found
    plain = optimum(replace(scenario, penalty="power"), precision)
    return replace(plain, objective=exact_objective(scenario, plain.r, plain.s))


def _best_by_simulation(
    scenario: Scenario, guess: float, s_for: Callable[[float], float]
) -> Solution:
    @functools.cache
    def searched(r: float) -> float:
        return _simulated(scenario, r, s_for(r), length=1)

    r = guess
    for factor in _FACTORS:
        for _ in range(_MOST_MOVES):
            best = min((r, min(r * factor, 1.0), r / factor), key=searched)
            if best == r:
                break
            r = best
    return Solution(r, s_for(r), _simulated(scenario, r, s_for(r), _FINAL_LENGTH))


def _simulated(scenario: Scenario, r: float, s: float, length: int) -> float:
    """Runs of one length share their seed, so that a comparison of them is steady."""
    slots = length * max(_LEAST_SLOTS, math.ceil(_TIMESCALES * usual_timescale(scenario)))
    found = simulate(Table([1 - s, r]), scenario, _RUNS, slots, length, Stream.TUNING)
    return float(np.mean(found.costs(scenario)))
