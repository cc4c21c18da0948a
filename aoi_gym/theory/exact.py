"""Exact moments and distributions of the ages under a Markov policy."""

import functools
import math

import numpy as np

from aoi_gym.arrays import Floats
from aoi_gym.checks import whole
from aoi_gym.scenario import Scenario
from aoi_gym.theory.renewal import Renewal, renewals

MAX_DISTRIBUTION_AGE = 1_000_000


def exact_moments(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    """E[active age^z] and E[passive age^z]; `inf` where someone can starve."""
    delivery, idle = renewals(scenario, r, s)
    return _moment(delivery, scenario.z), _moment(idle, scenario.z)


def exact_objective(scenario: Scenario, r: float, s: float) -> float:
    """The true F of the Markov policy (r, s)."""
    moments = exact_moments(scenario, r, s)
    return float(scenario.cost(*moments))


def age_distribution(scenario: Scenario, r: float, s: float, max_age: int) -> tuple[Floats, Floats]:
    """P(age = 1), …, P(age = max_age), for an active user and for the passive one."""
    max_age = whole("max_age", max_age, 1, MAX_DISTRIBUTION_AGE)
    delivery, idle = renewals(scenario, r, s)
    return _distribution(delivery, max_age), _distribution(idle, max_age)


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
    from scipy.signal import lfilter, unit_impulse  # slow to import, and rarely needed

    slowest = float(np.abs(process.ratios).max())
    memory = 40 / -math.log(slowest) if 0 < slowest < 1 else max_age * slowest
    lags = np.arange(min(max_age, int(memory) + 2))
    transient = np.zeros(len(lags))
    for weight, ratio in zip(process.weights, process.ratios, strict=True):
        transient += weight * ratio**lags
    denominator = np.concatenate([[1.0], np.diff(transient)])
    chances: Floats = np.asarray(lfilter([process.rate], denominator, unit_impulse(max_age)))
    return chances.clip(min=0)
