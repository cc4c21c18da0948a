"""Turns lists of values into scenarios."""

import itertools
import math
import numbers
from collections.abc import Iterable, Mapping
from typing import Any

from aoi_gym.model.extension import Extensions
from aoi_gym.model.fields import Blocks
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario, scenario_from_keywords
from aoi_gym.support.checks import InputError, shown

MAX_CELLS = 100_000


def listed(name: str, values: Any) -> list[Any]:
    """One value or many, as a list."""
    if isinstance(values, Mapping):
        raise InputError(f"{name} must be one value or a list, got the dict {shown(values)}")
    if isinstance(values, str | Blocks | Extensions) or not isinstance(values, Iterable):
        return [values]
    items = list(itertools.islice(values, MAX_CELLS + 1))
    if not items:
        raise InputError(f"{name} must have at least one value")
    if name == "weights" and sum(isinstance(item, numbers.Real) for item in items) > 1:
        raise InputError(
            f"weights {shown(items)} make a grid in which all users are equal. For one list, "
            "write 4/4/1/1 with slashes, or in Python [[4, 4, 1, 1]]"
        )
    return items


def check_size(cells: int) -> None:
    if cells > MAX_CELLS:
        raise InputError(f"a grid may have at most {MAX_CELLS:,} cells, got {cells:,}")


def scenario_grid(**values: Any) -> list[Scenario]:
    """Every combination, with later fields of `Scenario` varying faster."""
    order = sorted(values, key=lambda name: ("scenario", *SCENARIO_FIELDS, name).index(name))
    axes = [listed(name, values[name]) for name in order]
    check_size(math.prod(map(len, axes)))
    return [
        scenario_from_keywords(dict(zip(order, point, strict=True)), ("runs", "slots", "jobs"))
        for point in itertools.product(*axes)
    ]
