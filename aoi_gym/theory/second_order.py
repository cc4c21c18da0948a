"""The second-order model of Fan, Zhong, Hou and Kam: Theorems 1 to 3 and Lemma 3."""

import math

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.checks import in_words
from aoi_gym.support.errors import InputError
from aoi_gym.theory.power_sums import faulhaber
from aoi_gym.theory.renewal import Renewal, renewals


def means_and_variances(scenario: Scenario, r: float, s: float) -> tuple[float, ...]:
    """Theorem 1: (m_a, v_a², m_p, v_p²), with erasures counted as failed deliveries."""
    delivery, idle = _renewals(scenario, r, s)
    return delivery.rate, _temporal_variance(delivery), idle.rate, _temporal_variance(idle)


def second_order_moments(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    """Theorem 2: the approximate E[active age^z] and E[passive age^z]."""
    delivery, idle = _renewals(scenario, r, s)
    return _moment(delivery, scenario.z), _moment(idle, scenario.z)


def second_order_objective(scenario: Scenario, r: float, s: float) -> float:
    """The F that the paper predicts for the Markov policy (r, s)."""
    moments = second_order_moments(scenario, r, s)
    return float(scenario.cost(*moments))


def theorem3_applies(scenario: Scenario) -> bool:
    """Whether this is the paper's model with N > C + 4, where it proves s = 1 optimal."""
    scenario = checked_scenario(scenario)
    return scenario.cluster_size > scenario.n_clusters + 4 and not scenario.is_wide


def beyond_the_paper(scenario: Scenario) -> str:
    """Says what the scenario has that the paper does not model."""
    later = WIDE_MODEL.beyond(scenario)
    if scenario.cluster_size == 1:
        later.append("cluster of one user")
    return f"the paper models no {in_words(later, 'or') or 'arrivals or unequal users'}"


def lemma3_roots(scenario: Scenario) -> tuple[float, float]:
    """α and β: for λ below both, s = 1 minimises the two second-order moments."""
    scenario = checked_scenario(scenario)
    size, users = scenario.cluster_size, scenario.n_users
    cubics = ([-(size + 8), 13 - size, -6, 1], [users - 10, 13 - users, -6, 1])
    alpha, beta = (
        min(float(root.real) for root in np.roots(cubic) if root.imag == 0 and root.real > 0)
        for cubic in cubics
    )
    return alpha, beta


def _renewals(scenario: Scenario, r: float, s: float) -> tuple[Renewal, Renewal]:
    if checked_scenario(scenario).is_wide:
        raise InputError(
            f"{beyond_the_paper(scenario)}, so its second-order model does not cover {scenario}. "
            "exact_moments covers more"
        )
    return renewals(scenario, r, s, float(scenario.users.erasure[0]))


def _temporal_variance(process: Renewal) -> float:
    if process.starves:
        return math.inf if (process.rests == 0).any() else 0.0
    return process.rate * (2 * float(process.transient_series(1)[0]) - 1 + process.rate)


def _moment(process: Renewal, z: int) -> float:
    if process.starves:
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        mean_gap = np.float64(1 / process.rate)
        spread = _temporal_variance(process) * mean_gap * mean_gap / 2
        # E[gap^(n+1)] / E[gap] for an inverse Gaussian gap, put into Faulhaber's formula.
        moment = sum(
            coefficient * math.comb(n, j) * math.perm(n + j, j) * mean_gap ** (n - j) * spread**j
            for n, coefficient in enumerate(faulhaber(z)[1:])
            for j in range(n + 1)
        )
    return float(moment) if math.isfinite(moment) else math.inf
