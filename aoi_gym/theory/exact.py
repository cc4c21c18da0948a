"""Exact moments and distributions of the ages under a Markov policy."""

import functools
import math
from collections import defaultdict
from collections.abc import Callable

import numpy as np

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import InputError, LeftOutError, real, whole
from aoi_gym.theory import finite_chain
from aoi_gym.theory.age_costs import geometric_moments
from aoi_gym.theory.finite_chain import AgeLaw
from aoi_gym.theory.renewal import Renewal, renewals

MAX_DISTRIBUTION_AGE = 1_000_000
_RENEWALS_COVER = WIDE_MODEL.plus("price")


def has_closed_form(scenario: Scenario) -> bool:
    """Whether the functions here answer for it. For any other, they raise an `InputError`."""
    return _has_renewals(scenario) or finite_chain.is_in_reach(scenario)


def require_closed_form(scenario: Scenario) -> None:
    if not _has_renewals(scenario):
        _require_exact_chain(scenario)


def exact_or_none(scenario: Scenario, r: float, s: float) -> float | None:
    is_known = _has_renewals(scenario) or (finite_chain.is_in_reach(scenario) and r + s > 0)
    return exact_objective(scenario, r, s) if is_known else None


def exact_moments(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    """Give the exact cost of each kind of age under the Markov policy (r, s).

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.

    Returns:
        E[weight·f(active age)^z] and E[f(passive age)^z]. Either is `inf` where someone can
            starve, or where the penalty f outgrows the age's tail.

    Raises:
        InputError: If r or s is no probability, or no formula covers the scenario.

    Examples:
        >>> import numpy as np
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> np.round(theory.exact_moments(aoi_gym.Scenario(z=2), r=0.1, s=1), 1)
        array([670.5,  23.2])
    """
    if not _has_renewals(checked_scenario(scenario)):
        _require_exact_chain(scenario)
        return _chain_moments(scenario, r, s)
    processes = functools.cache(lambda erasure: renewals(scenario, r, s, erasure))
    active = weighted_moment(scenario, lambda e, z: _moment(processes(e)[0], z))
    return active, _moment(processes(float(scenario.users.erasure[0]))[1], scenario.z)


def _has_renewals(scenario: Scenario) -> bool:
    return _RENEWALS_COVER.covers(scenario) and scenario.cluster_size > 1


def _chain_moments(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    by_class, passive = _age_laws(scenario, r, s)
    total = sum(share * finite_chain.mean_cost(law, scenario) for share, law in by_class)
    return total, finite_chain.mean_cost(passive, scenario)


def _require_exact_chain(scenario: Scenario) -> None:
    finite_chain.COVERS.require(scenario, "the closed form")
    if not finite_chain.is_in_reach(scenario):
        raise LeftOutError(
            f"the closed form for {scenario} takes at most {finite_chain.MOST_CLUSTER_SIZE} users "
            f"in a cluster and {finite_chain.MOST_USERS} in all"
        )


def _age_laws(scenario: Scenario, r: float, s: float) -> tuple[list[tuple[float, AgeLaw]], AgeLaw]:
    """Of each class of active users, after its share of the weight, and of the passive one."""
    r, s = real("r", r, 0, 1), real("s", s, 0, 1)
    if r + s == 0:
        raise InputError("with r = s = 0 the ages depend on the start, so there is no closed form")
    active = [
        (share, finite_chain.active_law(scenario, r, s, erasure, arrival))
        for share, erasure, arrival in _weighted_classes(scenario)
    ]
    return active, finite_chain.passive_law(scenario, r, s)


def weighted_moment(scenario: Scenario, moment: Callable[[float, int], float]) -> float:
    """E[weight·age^z] under a rule that ignores its packets, from `moment(erasure, power)`.

    That gives the moments without arrivals, to which a geometric packet age adds independently.
    """
    z, total, moment = scenario.z, 0.0, functools.cache(moment)
    for share, erasure, arrival in _weighted_classes(scenario):
        packets = geometric_moments(arrival, z, start=0)
        terms = (
            math.comb(z, power) * packets[z - power] * (moment(erasure, power) if power else 1)
            for power in range(z + 1)
            if packets[z - power]
        )
        total += share * sum(terms)
    return total


@functools.lru_cache(maxsize=256)
def _weighted_classes(scenario: Scenario) -> list[tuple[float, float, float]]:
    """Each pair of erasure and arrival, after its share of the users' weight."""
    weights: dict[tuple[float, float], float] = defaultdict(float)
    for weight, erasure, arrival in zip(*(each.tolist() for each in scenario.users), strict=True):
        weights[erasure, arrival] += weight
    return [(weight / scenario.cluster_size, *pair) for pair, weight in weights.items()]


def exact_objective(scenario: Scenario, r: float, s: float) -> float:
    """Give the exact cost of the Markov policy (r, s).

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.

    Returns:
        F, which may be `inf`.

    Raises:
        InputError: If r or s is no probability, or no formula covers the scenario.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> round(theory.exact_objective(aoi_gym.Scenario(z=2), r=0.1, s=1), 1)
        346.9
    """
    return _with_price(scenario, r, s, exact_moments(scenario, r, s))


def near_objective(scenario: Scenario, r: float, s: float) -> float:
    """F in a network of any size: exact where it can be, and else from the lumped chain."""
    if has_closed_form(scenario):
        return exact_objective(scenario, r, s)
    return _with_price(scenario, r, s, _chain_moments(scenario, r, s))


def _with_price(scenario: Scenario, r: float, s: float, moments: tuple[float, float]) -> float:
    start, stop = finite_chain.rates_with_churn(scenario, r, s) if scenario.churn else (r, s)
    attempts = start / (start + stop) if start else 0.0
    return float(scenario.cost(*moments)) + scenario.price * attempts


def age_distribution(scenario: Scenario, r: float, s: float, max_age: int) -> tuple[Floats, Floats]:
    """Give the exact distribution of the ages under the Markov policy (r, s).

    Args:
        scenario: The network and its cost.
        r: The probability that a silent user starts to send.
        s: The probability that a sender stops.
        max_age: The largest age to give.

    Returns:
        Two arrays of P(age = 1) to P(age = max_age). The first is for an active user, drawn by
            weight, and the second for the passive user.

    Raises:
        InputError: If r or s is no probability, or no formula covers the scenario.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import theory
        >>> active, passive = theory.age_distribution(aoi_gym.Scenario(), 0.1, 1, max_age=3)
        >>> active.round(3)
        array([0.051, 0.051, 0.048])
    """
    from scipy.signal import lfilter  # slow to import, and rarely needed

    max_age, active = whole("max_age", max_age, 1, MAX_DISTRIBUTION_AGE), []
    if not _has_renewals(checked_scenario(scenario)):
        _require_exact_chain(scenario)
        by_class, passive = _age_laws(scenario, r, s)
        active = [share * finite_chain.distribution(law, max_age) for share, law in by_class]
        return np.sum(active, axis=0), finite_chain.distribution(passive, max_age)
    for share, erasure, arrival in _weighted_classes(scenario):
        delivery, idle = renewals(scenario, r, s, erasure)
        active.append(
            share * lfilter([arrival], [1, arrival - 1], _distribution(delivery, max_age))
        )
    return np.sum(active, axis=0), _distribution(idle, max_age)


def _moment(process: Renewal, z: int) -> float:
    if process.starves:
        return math.inf
    # With y = x − 1, the series of 1 / (1 − y·D/m) holds the moments E[C(age − 1, n)].
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = process.transient_series(z) / process.rate
        binomial_moments = np.ones(z + 1)
        for n in range(1, z + 1):
            binomial_moments[n] = scaled[:n] @ binomial_moments[n - 1 :: -1]
        moment = float(_differences(z) @ binomial_moments)
    return moment if math.isfinite(moment) else math.inf


@functools.cache
def _differences(z: int) -> Floats:
    """Newton's coefficients: age^z = Σ_n c[n]·C(age − 1, n)."""
    powers = np.arange(1.0, z + 2) ** z
    return np.array([np.diff(powers, n)[0] for n in range(z + 1)])


def _distribution(process: Renewal, max_age: int) -> Floats:
    from scipy.signal import lfilter, unit_impulse

    slowest = float(np.abs(process.ratios).max())
    memory = 40 / -math.log(slowest) if 0 < slowest < 1 else max_age * slowest
    lags = np.arange(min(max_age, int(memory) + 2))
    transient = np.zeros(len(lags))
    for weight, ratio in zip(process.weights, process.ratios, strict=True):
        transient += weight * ratio**lags
    denominator = np.concatenate([[1.0], np.diff(transient)])
    probabilities: Floats = np.asarray(lfilter([process.rate], denominator, unit_impulse(max_age)))
    return probabilities.clip(min=0)
