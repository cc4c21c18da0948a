"""A scenario's fields that are more than a number: the penalty, and lists over the users."""

import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model.extension import Extensions
from aoi_gym.support.checks import (
    InputError,
    folded,
    number_or_text,
    real,
    shown,
    suggestion,
    whole,
)

POWER, LOG, EXP, DEADLINE = range(4)
NAMES = ("power", "log", "exp", "deadline")
#: An exponential penalty stops growing here, so that sums and float32 rewards stay finite.
MOST_EXP_COST = 1e30
_LATEST_DEADLINE = 10**9
_ALLOWED = "power, log, exp:A with a rate A above 0, or deadline:D with a whole age D"


class Penalty(NamedTuple):
    kind: int
    #: A or D, and 0 for a kind that takes neither.
    parameter: float = 0.0

    def __str__(self) -> str:
        name = NAMES[self.kind]
        return f"{name}:{self.parameter!r}".removesuffix(".0") if self.parameter else name


def parsed_penalty(text: object) -> Penalty:
    name, colon, number = text.partition(":") if isinstance(text, str) else ("", "", "")
    name, value = folded(name), number_or_text(number.strip())
    if name in ("power", "log") and not colon:
        return Penalty(NAMES.index(name))
    if name == "exp" and colon:
        return Penalty(EXP, real("A of penalty exp:A", value, 0, 10, above=True))
    if name == "deadline" and colon:
        deadline = whole("D of penalty deadline:D", value, 1, _LATEST_DEADLINE)
        return Penalty(DEADLINE, float(deadline))
    hint = "" if name in NAMES else suggestion(name, NAMES)
    raise InputError(f"penalty must be {_ALLOWED}, got {shown(text)}.{hint}")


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
