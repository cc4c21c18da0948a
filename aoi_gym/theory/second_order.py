"""The second-order model of Fan, Zhong, Hou and Kam: Theorems 1 to 3 and Lemma 3."""

import math

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.checks import InputError, in_words
from aoi_gym.theory.age_costs import faulhaber
from aoi_gym.theory.renewal import Renewal, renewals


def means_and_variances(scenario: Scenario, r: float, s: float) -> tuple[float, ...]:
    """Give the rate and the temporal variance of deliveries and of idle slots (Theorem 1).

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.

    Returns:
        (m_a, v_a², m_p, v_p²), for an active user and the passive one. Erasures count as failures.

    Raises:
        InputError: If r or s is no probability, or the scenario is beyond the paper's model.

    Examples:
        >>> import numpy as np
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> np.round(theory.means_and_variances(aoi_gym.Scenario(), r=0.1, s=1), 3)
        array([0.051, 0.044, 0.263, 0.178])
    """
    delivery, idle = _renewals(scenario, r, s)
    return delivery.rate, _temporal_variance(delivery), idle.rate, _temporal_variance(idle)


def second_order_moments(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    """Give the paper's approximation of the ages' moments (Theorem 2). It is exact at z = 1.

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.

    Returns:
        E[active age^z] and E[passive age^z].

    Raises:
        InputError: If r or s is no probability, or the scenario is beyond the paper's model.

    Examples:
        >>> import numpy as np
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> np.round(theory.second_order_moments(aoi_gym.Scenario(z=2), r=0.1, s=1), 1)
        array([748.2,  24.4])
    """
    delivery, idle = _renewals(scenario, r, s)
    return _moment(delivery, scenario.z), _moment(idle, scenario.z)


def second_order_objective(scenario: Scenario, r: float, s: float) -> float:
    """Give the cost that the paper predicts for the Markov policy (r, s).

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.

    Returns:
        F, from the second-order moments.

    Raises:
        InputError: If r or s is no probability, or the scenario is beyond the paper's model.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> round(theory.second_order_objective(aoi_gym.Scenario(z=2), r=0.1, s=1), 1)
        386.3
    """
    moments = second_order_moments(scenario, r, s)
    return float(scenario.cost(*moments))


def theorem3_applies(scenario: Scenario) -> bool:
    """Tell whether the paper proves that s = 1 is best here.

    Args:
        scenario: The network and its cost.

    Returns:
        True in the paper's model with N > C + 4.

    Raises:
        InputError: If `scenario` is no `Scenario`.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> theory.theorem3_applies(aoi_gym.Scenario(cluster_size=7, n_clusters=4))
        False
    """
    scenario = checked_scenario(scenario)
    return scenario.cluster_size > scenario.n_clusters + 4 and not scenario.is_wide


def beyond_the_paper(scenario: Scenario) -> str:
    """Says what the scenario has that the paper does not model."""
    later = WIDE_MODEL.beyond(scenario)
    if scenario.cluster_size == 1:
        later.append("cluster of one user")
    return f"the paper models no {in_words(later, 'or') or 'arrivals or unequal users'}"


def lemma3_roots(scenario: Scenario) -> tuple[float, float]:
    """Give the two roots of the paper's Lemma 3.

    Args:
        scenario: The network and its cost.

    Returns:
        α and β. For λ = r/(r + s) below both, s = 1 minimises both second-order moments.

    Raises:
        InputError: If `scenario` is no `Scenario`.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> min(theory.lemma3_roots(aoi_gym.Scenario())) > 1 / 7
        True
    """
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
