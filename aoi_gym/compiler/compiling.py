"""Compiles a rule's function, once for each state of its code and of the values that it reads."""

import inspect
import operator
import types
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError
from numba.extending import models, overload, register_model, typeof_impl

from aoi_gym.compiler.jit import IS_COMPILING, helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.contents import contents_digest
from aoi_gym.rules import mistakes
from aoi_gym.rules.freezing import Unusable, frozen
from aoi_gym.rules.numpy_on_scalars import REPLACEMENTS
from aoi_gym.rules.strict import STRICT
from aoi_gym.rules.user import calling_with_a_user, plain_users, rule_subject

_NUMBERS = (numba.types.Boolean, numba.types.Integer, numba.types.Float)
_LONGEST_TUPLE = 100
_compiled: dict[tuple[Any, ...], Any] = {}


def is_built_in(function: Callable[..., Any]) -> bool:
    return str(function.__module__).startswith("aoi_gym.")


def compiled_rule(
    function: Callable[..., Any], level: Level, scenario: Scenario, kinds: tuple[type, ...]
) -> Any:
    """The kernel that asks every user, for parameters of these kinds."""
    is_trusted = is_built_in(function) or not IS_COMPILING
    seen = () if is_built_in(function) else scenario.extensions.seen_at(level.name)
    function = function if is_trusted else frozen(function)
    key = (contents_digest(function), level, seen, kinds)
    if key not in _compiled:
        compiled = helper(function) if is_trusted else _checked(function, level, scenario, kinds)
        decide = calling_with_a_user(compiled, level, seen, kinds)
        cached_as = (function, calling_with_a_user, level, kinds) if is_trusted else ()
        _compiled[key] = asking_each_user(decide, *cached_as)
    return _compiled[key]


def _checked(
    function: Callable[..., Any], level: Level, scenario: Scenario, kinds: tuple[type, ...]
) -> Any:
    channel = Channel.of_lone_users(scenario, 1, 0)
    policy = Program(None).start(channel, np.random.default_rng(0))
    (user,) = plain_users(channel, policy, level, np.zeros(1, np.int64))
    subject = rule_subject(function, level, scenario)
    return compiled_as_python(function, subject, (user, *(kind() for kind in kinds)))


def compiled_as_python(
    function: Callable[..., Any],
    subject: mistakes.Subject,
    arguments: tuple[Any, ...],
    answers: bool = True,
) -> Any:
    """A frozen function, compiled for such arguments. If it `answers`, that must be a number."""
    compiled, kinds = _for_numba(function, {}), tuple(map(numba.typeof, arguments))
    try:
        compiled.compile(kinds)
    except (NumbaError, UnsupportedBytecodeError, NotImplementedError, TypeError) as error:
        raise subject.not_compilable(error) from None
    except KeyError as error:  # for a field that a record lacks
        raise subject.unknown_field(error.args[0]) from None
    returned = compiled.overloads[kinds].signature.return_type
    if answers and not isinstance(returned, _NUMBERS):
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
