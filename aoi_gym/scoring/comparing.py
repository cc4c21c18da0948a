"""`compare`: whether two results differ."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import stdtrit

from aoi_gym.model.scenario import Scenario
from aoi_gym.scoring.result import Result, as_result
from aoi_gym.support.arrays import Floats
from aoi_gym.support.errors import InputError

#: A smaller p-value is given as 0.
_LEAST_LOG_RISK = math.log(1e-30)


class Comparison(NamedTuple):
    """What `compare` returns.

    Attributes:
        ratio: The first result's F over the second's.
        ci95: The 95% interval of that ratio, as (low, high).
        p_value: The two-sided probability of a ratio so far from 1, were the true F's equal.
        paired: Whether the runs were compared in pairs.

    Examples:
        >>> import aoi_gym
        >>> found = aoi_gym.compare(aoi_gym.evaluate("analytic"), aoi_gym.evaluate("ata"))
        >>> found.ci95[1] < 1, found.paired
        (True, True)
    """

    ratio: float
    ci95: tuple[float, float]
    p_value: float
    paired: bool


def compare(a: Result | Mapping[str, Any], b: Result | Mapping[str, Any]) -> Comparison:
    """Test whether two results differ, by Student's t on the logarithm of their ratio.

    Runs with the same seed on the same channel share their luck, such as the sizes, the arrivals
    and the links, so they are paired. A row of several training seeds adds their spread.

    Args:
        a: A result, or a row from `sweep` or `load_results`.
        b: Another one.

    Returns:
        The `ratio` of a's F to b's, its `ci95` and a `p_value`.

    Raises:
        InputError: If either has not converged, has an F of 0, or holds fewer than two runs.

    Examples:
        >>> import aoi_gym
        >>> found = aoi_gym.compare(aoi_gym.evaluate("analytic"), aoi_gym.evaluate("aloha"))
        >>> round(found.ratio, 1), found.p_value < 0.001
        (0.8, True)
    """
    first, second = _comparable("a", a), _comparable("b", b)
    # To first order, the logarithm of a mean varies as its values' shares of it do.
    shares = [np.array(each.run_objectives) / each.objective for each in (first, second)]
    paired = _luck(first) == _luck(second)
    parts = [variance_of_means([shares[0] - shares[1]] if paired else shares)]
    for result in (first, second):
        if result.seed_objectives:
            parts.append(variance_of_means([np.array(result.seed_objectives) / result.objective]))
    ratio, factor = first.objective / second.objective, math.exp(margin(parts))
    return Comparison(ratio, (ratio / factor, ratio * factor), _p_value(ratio, parts), paired)


class Variance(NamedTuple):
    value: float
    freedom: float


def variance_of_means(samples: list[Floats]) -> Variance:
    """Of the sum of these samples' means, with Welch's degrees of freedom."""
    counts = np.array([len(each) for each in samples])
    variances = np.array([each.var(ddof=1) for each in samples]) / counts
    if not variances.any():
        return Variance(0, 1)
    return Variance(variances.sum(), variances.sum() ** 2 / (variances**2 / (counts - 1)).sum())


def margin(parts: list[Variance], risk: float = 0.05) -> float:
    """Half of Banerjee's interval. Welch's covers too seldom where a part has only three values."""
    return math.sqrt(sum(stdtrit(part.freedom, risk / 2) ** 2 * part.value for part in parts))


def _p_value(ratio: float, parts: list[Variance]) -> float:
    """The risk at which the interval just reaches 1."""

    def room(log_risk: float) -> float:
        return margin(parts, math.exp(log_risk)) - abs(math.log(ratio))

    if room(0) >= 0:
        return 1.0
    return 0.0 if room(_LEAST_LOG_RISK) < 0 else math.exp(brentq(room, _LEAST_LOG_RISK, 0))


def _luck(result: Result) -> tuple[Scenario, int, int]:
    return result.scenario.channel(), result.seed, result.runs


def _comparable(name: str, given: Result | Mapping[str, Any]) -> Result:
    result = as_result(name, given)
    if not result.converged:
        raise InputError(
            f"{result.policy} has not converged, so it has no F to compare: {result.note}"
        )
    if not result.run_objectives:
        raise InputError(f"{result.policy} was saved without each run's F. Score it again")
    if result.runs < 2 or not result.objective:
        raise InputError(f"{result.policy} needs two runs or more, and an F above 0")
    return result
