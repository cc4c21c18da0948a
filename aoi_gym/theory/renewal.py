"""Deliveries and idle slots under a Markov policy, as renewal processes.

The probability u_k of an event k slots after another is a polynomial in θ^k with positive
coefficients. Every sum over k is therefore a mixture of geometric series in closed form, which
keeps its precision when |θ| is close to 1.
"""

import math
from dataclasses import dataclass

import numpy as np

from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import real


@dataclass(frozen=True)
class Renewal:
    """u_k = rate + Σ_j weights[j]·ratios[j]^k, for k ≥ 0. `rests` is 1 − ratios, kept exactly."""

    rate: float
    weights: Floats
    ratios: Floats
    rests: Floats

    @property
    def starves(self) -> bool:
        """Whether the age is infinite, or beyond a float, with positive probability."""
        return self.rate < 1e-300 or bool((self.rests == 0).any())

    def transient_series(self, terms: int) -> Floats:
        """The first coefficients of D(x) = Σ_k (u_k − rate)·x^k, in powers of x − 1."""
        odds = self.ratios / self.rests
        series: Floats = odds ** np.arange(terms)[:, None] @ (self.weights / self.rests)
        return series


def renewals(scenario: Scenario, r: float, s: float, erasure: float) -> tuple[Renewal, Renewal]:
    """The deliveries of an active user with this erasure, and the process of all-idle slots."""
    scenario, r, s = checked_scenario(scenario), real("r", r, 0, 1), real("s", s, 0, 1)
    if s == 0:
        return _certain(0.0), _certain(0.0)
    if r == 0:
        return _certain(0.0), _certain(1.0)
    others = _binomial(scenario.cluster_size - 1, r, s)
    delivery = (1 - erasure) * np.convolve([r / (r + s), s / (r + s)], others)
    idle = _binomial(scenario.n_users, r, s)
    return _renewal(delivery, r, s, erasure), _renewal(idle, r, s, 0.0)


def _certain(rate: float) -> Renewal:
    return Renewal(rate, np.array([1 - rate]), np.zeros(1), np.ones(1))


def _binomial(users: int, r: float, s: float) -> Floats:
    """The coefficients of (1 − λ + λy)^users, as far as they matter."""
    log_first = -users * math.log1p(r / s)
    if log_first < -700:
        return np.zeros(2)
    mean = users * r / (r + s)
    counts = np.arange(1, min(users, int(mean + 12 * math.sqrt(mean)) + 40) + 1)
    log_steps = np.log((users - counts + 1) / counts) + (math.log(r) - math.log(s))
    coefficients: Floats = np.exp(log_first + np.concatenate([[0.0], np.cumsum(log_steps)]))
    return coefficients


def _renewal(polynomial: Floats, r: float, s: float, erasure: float) -> Renewal:
    powers = np.arange(1, len(polynomial))
    distance_to_one = r + s if r + s <= 1 else (1 - r) + (1 - s)
    logs = powers * (math.log1p(-distance_to_one) if distance_to_one < 1 else -math.inf)
    negative = (r + s > 1) & (powers % 2 == 1)
    ratios = np.where(negative, -np.exp(logs), np.exp(logs))
    rests = np.where(negative, 1 - ratios, -np.expm1(logs))
    # The term with ratio 0 restores u_0 = 1, which the erasure factor does not touch.
    return Renewal(
        float(polynomial[0]),
        np.append(polynomial[1:], erasure),
        np.append(ratios, 0.0),
        np.append(rests, 1.0),
    )
