"""Across results: whether two differ, and one row for a learner's training seeds."""

import math
from collections.abc import Mapping
from dataclasses import fields, replace
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import brentq

from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.scoring.intervals import Variance, margin, variance_of_mean
from aoi_gym.scoring.result import Result, as_result
from aoi_gym.support.checks import InputError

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
    parts = list(map(variance_of_mean, [shares[0] - shares[1]] if paired else shares))
    for result in (first, second):
        if result.seed_objectives:
            parts.append(variance_of_mean(np.array(result.seed_objectives) / result.objective))
    ratio, factor = first.objective / second.objective, math.exp(margin(parts))
    return Comparison(ratio, (ratio / factor, ratio * factor), _p_value(ratio, parts), paired)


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
        raise InputError(f"{result.policy} was saved without each run's F. Evaluate it again")
    if result.runs < 2 or not result.objective:
        raise InputError(f"{result.policy} needs two runs or more, and an F above 0")
    return result


_NOT_AVERAGED = (*SCENARIO_FIELDS, "runs", "slots", "seed", "age_limit", "lower_bound", "curves")


def pooled(results: list[Result]) -> Result:
    """Its numbers are means over the seeds, and its curves are those of the median seed.

    The interval adds the seeds' spread to the noise of scoring, which they share.
    """
    if len(results) == 1:
        return results[0]
    by_seed = np.array([each.objective for each in results])
    runs = min(each.runs for each in results)  # one that was slow to settle may have fewer
    by_run = np.mean([each.run_objectives[:runs] for each in results], axis=0)
    half = margin([variance_of_mean(by_seed), variance_of_mean(by_run)])
    median = results[int(np.argsort(by_seed)[len(results) // 2])]
    averaged = [each.name for each in fields(Result) if each.name not in _NOT_AVERAGED]
    means = {name: _mean([vars(each)[name] for each in results]) for name in averaged}
    notes = [f"the mean of {len(results)} training seeds", *(each.note for each in results)]
    return replace(
        replace(median, **means),
        ci95=(means["objective"] - half, means["objective"] + half),
        converged=all(each.converged for each in results),
        note="; ".join(filter(None, dict.fromkeys(notes))),
        policy_file=", ".join(filter(None, (each.policy_file for each in results))),
        runs=runs,
        run_objectives=by_run.tolist(),
        seed_objectives=by_seed.tolist(),
        params={name: x for name, x in median.params.items() if _is_shared(name, x, results)},
    )


def _is_shared(name: str, value: Any, results: list[Result]) -> bool:
    return all(each.params.get(name) == value for each in results)


def _mean(values: list[Any]) -> Any:
    """Of numbers, also within lists of rows. Anything else is the first one's."""
    first = values[0]
    if None in values:
        return None
    if isinstance(first, list) and first and isinstance(first[0], dict):
        is_alike = len(set(map(len, values))) == 1
        by_row = zip(*values, strict=True) if is_alike else ()
        return [{name: _mean([x[name] for x in rows]) for name in rows[0]} for rows in by_row]
    if type(first) in (int, float):
        return fmean(values) if type(first) is float else round(fmean(values))
    return first
