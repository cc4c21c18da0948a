"""The best Markov policies in any scenario, for ratios and units. None takes a search by runs."""

import functools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import costs_of_ages
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import Stream
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import choosing
from aoi_gym.model.timescales import user_unit, usual_timescale
from aoi_gym.policies.table import Table
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.simulation import simulate
from aoi_gym.theory.bound import lower_bound
from aoi_gym.theory.exact import has_closed_form, near_objective
from aoi_gym.theory.finite_chain import COVERS, is_in_reach
from aoi_gym.theory.optimum import Solution, aloha_optimum, near_paper_optimum

_RUNS, _LEAST_SLOTS, _TIMESCALES = 8, 10_000, 100
_LEAST_UNIT = 1e-6
#: The lumped chain ignores a correlation of about r³ between a user's attempts.
_MOST_LUMPED_RATE = 0.2
#: A bound that is lower than the paper's policy by more than this, in ages, is a loose one.
_MOST_GAIN_BY_CONTROL = 8


@functools.lru_cache(maxsize=4096)
def analytic_solution(scenario: Scenario, precision: float | None = None) -> Solution:
    """The paper's policy, s = 1, with its best r."""
    return _finite_or_plain(near_paper_optimum, COVERS.nearest(scenario), precision)


@functools.lru_cache(maxsize=4096)
def aloha_solution(scenario: Scenario, precision: float | None = None) -> Solution:
    """The best constant probability of sending."""
    return _finite_or_plain(aloha_optimum, COVERS.nearest(scenario), precision)


@functools.lru_cache(maxsize=4096)
def analytic_objective(scenario: Scenario) -> float:
    """The F of the paper's policy: the reference for every ratio."""
    solution = analytic_solution(scenario)
    return near_objective(COVERS.nearest(scenario), solution.r, solution.s)


def ratio_to_analytic(scenario: Scenario, objective: float) -> float | None:
    is_known = COVERS.covers(scenario) and not why_no_ratio(scenario)
    return objective / analytic_objective(scenario) if is_known else None


def why_no_ratio(scenario: Scenario) -> str:
    """Where theory covers the fields, and yet gives no reference. Otherwise an empty string."""
    if not COVERS.covers(scenario):
        return ""
    if scenario.w == 0 and not scenario.price and not costs_of_ages(scenario, np.ones(1))[0]:
        return "it has no ratio, as the F of analytic is 0"
    if not has_closed_form(scenario) and analytic_solution(scenario).r > _MOST_LUMPED_RATE:
        return "it has no ratio, as no formula gives the F of analytic"
    if not _LEAST_UNIT**2 < analytic_objective(scenario) < math.inf:
        value = "infinite" if analytic_objective(scenario) > 1 else "0"
        return f"it has no ratio, as the F of analytic is {value}"
    return ""


@functools.lru_cache(maxsize=4096)
def usual_cost(scenario: Scenario) -> float:
    """A finite unit for rewards: the paper's policy's F, or else what it usually costs, or 1."""
    cost = analytic_objective(scenario)
    if _is_measured(scenario) or (cost == math.inf and is_in_reach(scenario)):
        cost = float(np.mean(_runs_of_analytic(scenario).costs(scenario)))
    elif cost == math.inf:  # such runs would take time in proportion to N²
        cost = float(costs_of_ages(scenario, np.array([usual_timescale(scenario)]))[0])
    return cost if cost > _LEAST_UNIT else 1.0


def time_unit(scenario: Scenario) -> int:
    """For horizons and episodes. An extension can make deliveries far rarer than N does."""
    if not _is_measured(scenario):
        return user_unit(scenario)
    mean_age = _runs_of_analytic(scenario).active.run_ages.sum() / (
        _RUNS * _runs_of_analytic(scenario).slots
    )
    return max(user_unit(scenario), round(0.75 * mean_age))  # the two are equal without one


@functools.lru_cache(maxsize=64)
def deliveries_at_once(scenario: Scenario) -> float:
    """How many times as many deliver when each choice has a sender, as when only the first has."""
    if scenario.choices == 1:
        return 1.0
    seats = np.arange(scenario.cluster_size)
    delivered = []
    for senders in (seats < 1, seats < scenario.choices):
        channel = Channel.started(scenario, np.arange(256, dtype=np.uint64))
        channel.step(np.broadcast_to(senders * choosing(seats), channel.shape))
        delivered.append(channel.state.delivered.sum())
    return float(max(delivered[1] / max(delivered[0], 1), 1))


def _is_measured(scenario: Scenario) -> bool:
    """Only runs can tell what an extension costs, and they are cheap in a small network."""
    return bool(scenario.extension) and is_in_reach(COVERS.nearest(scenario))


@functools.lru_cache(maxsize=4096)
def aloha_gap(scenario: Scenario) -> float:
    """Roughly the best ALOHA's mean gap between attempts: a unit of time for learners."""
    probability = aloha_solution(replace(scenario, churn=0.0, burst=0.0)).r
    return 1 / max(probability, 0.1 / scenario.n_users)


@functools.lru_cache(maxsize=4096)
def good_cost(scenario: Scenario, level: Level) -> float:
    """Roughly the F of a good policy at this level, from `usual_cost` down to the lower bound."""
    usual = usual_cost(replace(scenario, churn=0.0, burst=0.0))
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
    return replace(plain, objective=near_objective(scenario, plain.r, plain.s))


@functools.lru_cache(maxsize=64)
def _runs_of_analytic(scenario: Scenario) -> Measurement:
    policy = analytic_solution(scenario)
    slots = max(_LEAST_SLOTS, math.ceil(_TIMESCALES * usual_timescale(scenario)))
    return simulate(Table([1 - policy.s, policy.r]), scenario, _RUNS, slots, 1, Stream.TUNING)
