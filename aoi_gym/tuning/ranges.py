"""A range of a parameter, and the lattice of values in it that the tuner may try."""

import functools
import math
import numbers
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.support.checks import InputError, shown

_STEPS_PER_DOUBLING = 32
_LINEAR_STEPS = 64


def is_range(value: object) -> bool:
    return isinstance(value, Range) or (isinstance(value, tuple | list) and len(value) == 2)


@dataclass(frozen=True)
class Range:
    """The values that the tuner may give a parameter. A plain pair (low, high) is one too.

    Args:
        low: The least value. If it and `high` are ints, only whole values are tried.
        high: The greatest value.
        start: Where the search begins, which spares it a first look at the whole range.
        coarseness: It tries this many times fewer values, for a parameter that matters little.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.Range(2, 6).values
        [2, 3, 4, 5, 6]
    """

    low: float
    high: float
    start: float | None = None
    coarseness: int = 1

    @classmethod
    def given(cls, name: str, pair: Any) -> "Range":
        """(0, 1) is how people write a range of probabilities, and (False, True) is a switch."""
        if isinstance(pair, Range):
            return pair
        if tuple(pair) == (False, True) and all(isinstance(x, bool) for x in pair):
            return cls(0, 1)
        are_numbers = all(isinstance(x, numbers.Real) and not isinstance(x, bool) for x in pair)
        if not are_numbers or not -1e15 < pair[0] <= pair[1] < 1e15:
            raise InputError(
                f"the range of {name} must be two numbers, low then high, got {shown(pair)}"
            )
        is_whole = all(isinstance(x, numbers.Integral) for x in pair) and tuple(pair) != (0, 1)
        kind = int if is_whole else float
        return cls(kind(pair[0]), kind(pair[1]))

    @property
    def is_whole(self) -> bool:
        return isinstance(self.low, int) and isinstance(self.high, int)

    @functools.cached_property
    def values(self) -> list[Any]:
        """Even in their logarithms, since most parameters are scales. Near 0 they thin out."""
        is_whole = self.is_whole
        if self.low < 0 or self.high <= 2 * self.low:
            values = np.linspace(self.low, self.high, _LINEAR_STEPS // self.coarseness + 1)
        else:
            shift = 0 if self.low else 1 if is_whole else self.high / 64
            # The same lattice for every range, so that searches can share their trials.
            per_doubling = (
                _STEPS_PER_DOUBLING / self.coarseness / (1 if self.low or is_whole else 2)
            )
            first, last = (math.log2(end + shift) * per_doubling for end in (self.low, self.high))
            inside = 2 ** (np.arange(math.ceil(first), last) / per_doubling) - shift
            values = np.array([self.low, *(float(f"{x:.4g}") for x in inside), self.high])
        kept = np.unique(values.round().astype(int) if is_whole else values)
        return [x for x in kept.tolist() if self.low <= x <= self.high]

    @property
    def middle(self) -> Any:
        return self.values[
            len(self.values) // 2 if self.start is None else self.place_of(self.start)
        ]

    def place_of(self, value: float) -> int:
        return int(np.abs(np.array(self.values) - value).argmin())

    def __str__(self) -> str:
        return f"{self.low}..{self.high}"
