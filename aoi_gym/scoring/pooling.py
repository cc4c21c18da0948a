"""One result for a learner, from those of its training seeds."""

import math
from dataclasses import fields, replace
from statistics import fmean
from typing import Any

import numpy as np

from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.scoring.comparing import margin, variance_of_means
from aoi_gym.scoring.result import Result

_NOT_AVERAGED = (*SCENARIO_FIELDS, "runs", "slots", "seed", "age_limit", "lower_bound", "curves")


def pooled(results: list[Result]) -> Result:
    """Its numbers are means over the seeds, and its curves are those of the median seed.

    The interval adds the seeds' spread to the noise of scoring, which they share.
    """
    if len(results) == 1:
        return results[0]
    by_seed = np.array([each.objective for each in results])
    by_run = np.mean([each.run_objectives for each in results], axis=0)
    half = math.inf
    if len(by_run) > 1:
        half = margin([variance_of_means([by_seed]), variance_of_means([by_run])])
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
