"""Settings that are one number, or a list over the users of a cluster."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from aoi_gym.model.extension import Extensions
from aoi_gym.support.checks import number_or_text, shown
from aoi_gym.support.errors import InputError


class Blocks(tuple[float, ...]):
    """Values for equal blocks of users. Its type tells a sweep that this is no grid."""


PerUser = float | tuple[float, ...]


def checked_per_user(
    name: str, value: object, size: int, check: Callable[[str, object], float]
) -> PerUser:
    """In its shortest form, so that equal models are equal scenarios."""
    if isinstance(value, str) and "," in value:
        raise InputError(f"{name} takes a list with slashes, as in 0.2/0.1, got {shown(value)}")
    if isinstance(value, str) and "/" in value:
        try:
            parts = [number_or_text(part.strip()) for part in value.split("/")]
            return checked_per_user(name, parts, size, check)
        except InputError as error:
            hint = f". {value.strip()} is read as a list, one value for each block of users"
            raise InputError(f"{error}{hint}{', not as a fraction' * (len(parts) == 2)}") from None
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, str | bytes) or not isinstance(value, Sequence):
        return check(name, value)
    values = [check(f"each value of {name}", each) for each in value[: size + 1]]
    if not values or size % len(value):
        raise InputError(
            f"{name} must have a length that divides cluster_size (N) = {size}, "
            f"got {len(value)} values"
        )
    changes = [place for place in range(1, len(values)) if values[place] != values[place - 1]]
    return Blocks(values[:: math.gcd(len(values), *changes)]) if changes else values[0]


def with_mean_one(weights: PerUser) -> PerUser:
    if not isinstance(weights, tuple):
        return 1.0
    mean = math.fsum(weights) / len(weights)
    if abs(mean - 1) < 1e-12:  # scaled already, and scaling again could move the last digit
        return weights
    return Blocks(float(f"{weight / mean:.14g}") for weight in weights)


def spelt(value: PerUser | str | Extensions | None, form: str = "") -> str:
    """As the command line takes it."""
    if isinstance(value, str | Extensions | None):
        return "none" if value is None else str(value)
    return "/".join(format(each, form) for each in (value if isinstance(value, tuple) else [value]))


def sort_key(value: PerUser | str | Extensions | None) -> list[Any]:
    """Orders the values of any one field. Text goes by length first: deadline:5, deadline:10."""
    if isinstance(value, Extensions):
        numbers = [x for each in value for _, x in each.parameters if not isinstance(x, str)]
        return [[each.name for each in value], numbers, str(value)]
    if isinstance(value, str):
        return [len(value), value]
    return [] if value is None else np.ravel(value).tolist()
