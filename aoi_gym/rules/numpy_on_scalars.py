"""NumPy functions that Numba has for arrays alone, made to take numbers and lists of them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import overload

#: What a compiled rule calls in place of each NumPy function.
REPLACEMENTS: dict[Any, Callable[..., Any]] = {}
_SCALARS = (types.Number, types.Boolean, types.NoneType)
_REDUCTIONS = (np.mean, np.sum, np.prod, np.min, np.max, np.std, np.median, np.argmin, np.argmax)


def _replacing(function: Any) -> Callable[[Any], Any]:
    """The decorated function gets the arguments' types, and returns the code for them."""

    def stand_in(*arguments: Any) -> Any:
        raise NotImplementedError

    REPLACEMENTS[function] = stand_in
    return overload(stand_in)  # type: ignore[no-any-return]


@_replacing(np.clip)
def _clip(a, a_min, a_max):  # type: ignore[no-untyped-def]
    if not isinstance(a, _SCALARS):
        return lambda a, a_min, a_max: np.clip(a, a_min, a_max)
    if isinstance(a_min, types.NoneType):
        return lambda a, a_min, a_max: np.minimum(a, a_max)
    if isinstance(a_max, types.NoneType):
        return lambda a, a_min, a_max: np.maximum(a, a_min)
    return lambda a, a_min, a_max: np.minimum(np.maximum(a, a_min), a_max)


@_replacing(np.where)
def _where(*arguments):  # type: ignore[no-untyped-def]
    if len(arguments) == 3 and all(isinstance(each, _SCALARS) for each in arguments):
        return lambda *arguments: arguments[1] if arguments[0] else arguments[2]
    return lambda *arguments: np.where(*arguments)


@_replacing(np.heaviside)
def _heaviside(x, at_zero):  # type: ignore[no-untyped-def]
    return lambda x, at_zero: 1.0 * (x > 0) + at_zero * (x == 0)


def _take_lists(reduction: Any) -> None:
    @_replacing(reduction)
    def reduce(a, axis=None):  # type: ignore[no-untyped-def]
        if axis is not None and not isinstance(axis, types.NoneType | types.Omitted):
            return lambda a, axis=None: reduction(a, axis=axis)
        return lambda a, axis=None: reduction(np.asarray(a))


for _reduction in _REDUCTIONS:
    _take_lists(_reduction)
