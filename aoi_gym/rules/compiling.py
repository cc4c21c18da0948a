"""Compiles a rule's function, once for each state of its code and of the values that it reads."""

import dis
import inspect
import types
from collections.abc import Callable
from itertools import pairwise
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError

from aoi_gym.engine.each_user import asking_each_user, facts_of, narrowed, user_type
from aoi_gym.engine.players import Program, new_players
from aoi_gym.jit import IS_COMPILING, helper
from aoi_gym.levels import Level
from aoi_gym.policies.contents import codes_within, contents_digest, is_library_file
from aoi_gym.rules import mistakes
from aoi_gym.scenario import Scenario

_NUMBERS = (numba.types.Boolean, numba.types.Integer, numba.types.Float)
_compiled: dict[tuple[Any, ...], Any] = {}


def compiled_rule(function: Callable[..., Any], level: Level, example: tuple[Any, ...]) -> Any:
    # Numba freezes the globals that a function reads, so a changed one needs a new kernel.
    key = (contents_digest(function), level, repr(example))
    if key not in _compiled:
        if str(function.__module__).startswith("aoi_gym."):
            _compiled[key] = asking_each_user(helper(function), level, example, function)
        else:
            _compiled[key] = asking_each_user(_checked(function, level, example), level, example)
    return _compiled[key]


def reads_any(function: Callable[..., Any], *fields: str) -> bool:
    """Errs towards yes: a user that is indexed or handed on might be read for anything."""
    user = function.__code__.co_varnames[:1]
    for code in codes_within(function.__code__):
        for before, step in pairwise(dis.get_instructions(code)):
            is_user = before.opname.startswith("LOAD") and set(user) & set(
                before.argrepr.split(", ")
            )
            if is_user and (step.opname != "LOAD_ATTR" or step.argval in fields):
                return True
    return False


def _checked(function: Callable[..., Any], level: Level, example: tuple[Any, ...]) -> Any:
    mistakes.refuse_by_reading(function, level)
    compiled = _with_helpers(function, {})
    if IS_COMPILING:
        blank = Program(None)
        players = new_players(blank, Scenario(), (1, 1, 1), 0, np.random.default_rng(0))
        arguments = tuple(
            map(numba.typeof, (narrowed(facts_of(players, 0, 0), user_type(level)), *example))
        )
        try:
            compiled.compile(arguments)
        except (
            NumbaError,
            numba.core.errors.UnsupportedBytecodeError,
            NotImplementedError,
        ) as error:
            raise mistakes.not_compilable(function, level, error) from None
        returned = compiled.overloads[arguments].signature.return_type
        if not isinstance(returned, _NUMBERS):
            raise mistakes.no_number(function, returned)
    return compiled


def _with_helpers(function: Any, done: dict[Any, Any]) -> Any:
    """Compiled, along with the plain functions that it calls."""

    def prepared(value: Any) -> Any:
        is_own = inspect.isfunction(value) and not is_library_file(value.__code__.co_filename)
        return done.get(value) or _with_helpers(value, done) if is_own else value

    cells = tuple(types.CellType() for _ in function.__closure__ or ())
    known = dict(function.__globals__)
    twin = types.FunctionType(
        function.__code__, known, function.__name__, function.__defaults__, cells
    )
    done[function] = numba.njit(
        twin, boundscheck=True, error_model="python", forceinline=True, _nrt=True
    )
    for name in {name for code in codes_within(function.__code__) for name in code.co_names} & set(
        known
    ):
        known[name] = prepared(known[name])
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = prepared(original.cell_contents)
    return done[function]
