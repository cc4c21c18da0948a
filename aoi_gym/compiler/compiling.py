"""Compiles a user's function, so that it does what its Python does or says why it cannot."""

import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import models, overload, register_model, typeof_impl

from aoi_gym.compiler import mistakes
from aoi_gym.compiler.freezing import Unusable
from aoi_gym.compiler.strict import STRICT

#: What a compiled rule calls in place of each NumPy function.
REPLACEMENTS: dict[Any, Callable[..., Any]] = {}
_SCALARS = (numba.types.Number, numba.types.Boolean, numba.types.NoneType)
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
    if isinstance(a_min, numba.types.NoneType):
        return lambda a, a_min, a_max: np.minimum(a, a_max)
    if isinstance(a_max, numba.types.NoneType):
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
        if axis is not None and not isinstance(axis, numba.types.NoneType | numba.types.Omitted):
            return lambda a, axis=None: reduction(a, axis=axis)
        return lambda a, axis=None: reduction(np.asarray(a))


for _reduction in _REDUCTIONS:
    _take_lists(_reduction)


_NUMBERS = (numba.types.Boolean, numba.types.Integer, numba.types.Float)
_LONGEST_TUPLE = 100


def compiled_as_python(
    function: Callable[..., Any], subject: mistakes.Subject, kinds: tuple[Any, ...]
) -> Any:
    """A frozen function, compiled for arguments of these Numba types."""
    compiled = _for_numba(function, {})
    try:
        compiled.compile(kinds)
    except (NumbaError, UnsupportedBytecodeError, NotImplementedError, TypeError) as error:
        raise subject.not_compilable(error) from None
    except KeyError as error:  # for a field that a record lacks
        raise subject.unknown_field(error.args[0]) from None
    returned = compiled.overloads[kinds].signature.return_type
    if subject.must_return and not isinstance(returned, _NUMBERS):
        raise subject.no_number(returned)
    return compiled


def _for_numba(value: Any, done: dict[Any, Any]) -> Any:
    """A value that a frozen function holds, in the form that Numba can compile."""
    if isinstance(value, types.SimpleNamespace | dict):
        items = value if isinstance(value, dict) else vars(value)
        module = types.ModuleType("dict" if isinstance(value, dict) else "object")
        vars(module).update({key: _for_numba(item, done) for key, item in items.items()})
        return module
    if type(value) is tuple:
        return _sequence([_for_numba(item, done) for item in value])
    if inspect.isfunction(value) and value.__module__ == "__main__":
        return done.get(value) or _function(value, done)
    if callable(value):
        return REPLACEMENTS.get(value, value)
    return value


def _sequence(items: list[Any]) -> Any:
    """Numba indexes a tuple by a variable only if it is short, and all of one type."""
    kinds = set(map(type, items))
    if kinds == {int, float}:
        items = [float(item) for item in items]
    is_long = len(items) > _LONGEST_TUPLE and kinds <= {int, float}
    return np.array(items) if is_long else tuple(items)


def _function(function: Any, done: dict[Any, Any]) -> Any:
    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    known = dict(function.__globals__)
    twin = types.FunctionType(function.__code__, known, function.__name__, None, cells)
    twin.__defaults__ = function.__defaults__
    done[function] = numba.njit(
        twin,
        boundscheck=True,
        error_model="python",
        forceinline=True,
        no_cpython_wrapper=True,
        no_cfunc_wrapper=True,
        _nrt=True,
        pipeline_class=STRICT,
    )
    known.update({name: _for_numba(known[name], done) for name in known if name != "__builtins__"})
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = _for_numba(original.cell_contents, done)
    return done[function]


@overload(operator.getitem, prefer_literal=True)
def _item_of_dict(container, key):  # type: ignore[no-untyped-def]
    """`SETTINGS["name"]`, which Numba otherwise has for no dict from outside a function."""
    if isinstance(container, numba.types.Module) and isinstance(key, numba.types.Literal):
        item = vars(container.pymod).get(key.literal_value)
        if container.pymod.__name__ == "dict" and item is not None:
            return lambda container, key: item
    return None


@overload(float)
def _float_of_truth(value):  # type: ignore[no-untyped-def]
    """`float(age > 6)` is how people write a step, and Numba lacks it."""
    return (lambda value: 1.0 if value else 0.0) if isinstance(value, numba.types.Boolean) else None


class _UnusableType(numba.types.Opaque):  # type: ignore[misc]
    """Nothing can be done with it, and the compiler's complaint names it, and so the problem."""


register_model(_UnusableType)(models.OpaqueModel)
typeof_impl.register(Unusable)(lambda value, _: _UnusableType(f"Unusable<{value.problem}>"))
