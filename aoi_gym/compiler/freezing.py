"""A self-contained copy of a rule's function, with the values that it can name as they are now.

The copy is what gets compiled, compared with its compiled form, sent to workers and digested. So a
changed constant counts wherever it lives, and a later change cannot reach a rule that is prepared.
Every name in a function is taken to be read, which needs no look at its instructions.
"""

import contextlib
import enum
import functools
import hashlib
import numbers
import types
from collections import deque
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

Function = Callable[..., Any]

_CONSTANTS = (numbers.Number, np.generic, str, bytes, type(None), range, enum.Enum)
#: Their functions depend on nothing but their arguments, and Numba has versions of its own.
_PURE_MODULES = ("builtins", "math", "cmath", "operator", "_operator", "numpy", "heapq", "_heapq")
_RANDOM_MODULES = ("random", "_random", "secrets", "uuid", "time", "numpy.random")
_MOST_HELPERS = 200
_MOST_NESTING = 8
_CACHED_FUNCTION = type(functools.cache(abs))


@dataclass(frozen=True)
class Unusable:
    """Stands for a value that no rule may use. It is an error only if the rule does use it."""

    problem: str


def frozen(function: Function) -> Function:
    if getattr(function, "is_frozen", False):
        return function
    freezer = _Freezer()
    copy = freezer.copy_of(function)
    while freezer.unfilled:
        freezer.fill(*freezer.unfilled.popleft())
    copy.is_frozen = True
    return copy  # type: ignore[no-any-return]


def names_in(code: types.CodeType) -> list[str]:
    """The globals and attributes that a function names, with those of the functions in it."""
    inner = [names_in(each) for each in code.co_consts if isinstance(each, types.CodeType)]
    return sorted(set(code.co_names).union(*inner))


def digest_of(value: Any) -> str:
    """Of frozen functions and plain data. It is equal in any process for the same contents."""
    digest = hashlib.sha256()
    for part in _parts(value, set()):
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
        elif isinstance(part, types.CodeType):
            digest.update(part.co_code + repr(part.co_names).encode())
        else:
            digest.update(f"{getattr(part, '__qualname__', None) or repr(part)},".encode())
    return digest.hexdigest()[:16]


def code_in(value: Any) -> list[types.CodeType]:
    """Of a frozen function, and of all that it can call."""
    return [part for part in _parts(value, set()) if isinstance(part, types.CodeType)]


def _parts(value: Any, seen: set[Any]) -> Iterator[Any]:
    inside: Any = None
    if isinstance(value, types.FunctionType) and value.__module__ == "__main__":
        if value in seen:
            return
        seen.add(value)
        named = {name: x for name, x in value.__globals__.items() if name != "__builtins__"}
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        inside = [value.__code__, value.__defaults__, dict(sorted(named.items())), cells]
    elif isinstance(value, types.CodeType):
        yield value
        inside = value.co_consts
    elif isinstance(value, dict | types.SimpleNamespace):
        inside = list((value if isinstance(value, dict) else vars(value)).items())
    elif isinstance(value, tuple | list | frozenset):
        inside = sorted(value, key=repr) if isinstance(value, frozenset) else value
    yield value if inside is None else len(inside)
    for each in inside or ():
        yield from _parts(each, seen)


class _Freezer:
    def __init__(self) -> None:
        self._copies: dict[Function, Any] = {}
        #: Nearest first, so that a library that is named in passing cannot crowd out a helper.
        self.unfilled: deque[tuple[Any, Any]] = deque()

    def copy_of(self, function: Any) -> Any:
        if function not in self._copies:
            if len(self._copies) == _MOST_HELPERS:
                return Unusable(f"reaches more than {_MOST_HELPERS} functions")
            cells = tuple(types.CellType() for _ in function.__closure__ or ())
            code, known = _without_keyword_only(function.__code__), {"__name__": "__main__"}
            self._copies[function] = types.FunctionType(code, known, function.__name__, None, cells)
            self.unfilled.append((function, self._copies[function]))
        return self._copies[function]

    def fill(self, function: Any, copy: Any) -> None:
        names = names_in(function.__code__)
        for name in names:
            if name in function.__globals__:
                copy.__globals__[name] = self._value(function.__globals__[name], names)
        for cell, original in zip(copy.__closure__ or (), function.__closure__ or (), strict=True):
            try:
                cell.cell_contents = self._value(original.cell_contents, names)
            except ValueError:
                cell.cell_contents = Unusable("reads a variable that has no value yet")
        copy.__defaults__ = tuple(self._value(each, names) for each in _defaults(function)) or None

    def _value(self, value: Any, names: list[str], depth: int = 0) -> Any:
        """`names` are the attributes that the function could read from it."""
        if isinstance(value, _CONSTANTS):
            return value
        if isinstance(value, np.ndarray):
            return _read_only(value)
        if _is_random(value):
            return Unusable("draws numbers that no seed would repeat: use user.draw")
        if _is_pure_function(value) or _is_plain_class(value):
            return value
        if isinstance(value, _CACHED_FUNCTION) or hasattr(value, "py_func"):  # or Numba's
            value = vars(value)["__wrapped__"]
        if isinstance(value, types.FunctionType):
            return self.copy_of(value)
        is_method = isinstance(value, types.MethodType | types.BuiltinFunctionType)
        if is_method or depth == _MOST_NESTING:
            return _unusable(value)
        freeze = functools.partial(self._value, names=names, depth=depth + 1)
        return self._container(value, freeze, names)

    def _container(self, value: Any, freeze: Callable[[Any], Any], names: list[str]) -> Any:
        if isinstance(value, tuple) and hasattr(value, "_make"):
            return value._make(map(freeze, value))
        if isinstance(value, tuple | list):
            return tuple(map(freeze, value))
        if isinstance(value, dict):
            return {key: freeze(item) for key, item in value.items()}
        attributes = {}
        if isinstance(value, types.SimpleNamespace):  # it may be handed on, as an extension is
            names = list(vars(value))
        for name in names:
            with contextlib.suppress(Exception):  # most are absent, and a property can fail
                attributes[name] = freeze(getattr(value, name))
        return types.SimpleNamespace(**attributes) if attributes else _unusable(value)


def _unusable(value: Any) -> Unusable:
    name = getattr(value, "__name__", None) or f"a {type(value).__name__}"
    return Unusable(f"uses {name}, which cannot be compiled")


def _read_only(array: Any) -> Any:
    copy = np.array(array)
    copy.flags.writeable = False
    return copy


def _is_from(value: Any, modules: tuple[str, ...]) -> bool:
    """Whether it is one of these modules, or a function, a class or an object of one."""
    if isinstance(value, types.ModuleType):
        home = value.__name__
    elif isinstance(value, type | types.FunctionType | types.BuiltinFunctionType):
        home = str(value.__module__)
    else:
        home = type(value).__module__
    return any(home == module or home.startswith(f"{module}.") for module in modules)


def _is_random(value: Any) -> bool:
    """`np.random.rand` and `random.random` are methods of a hidden generator."""
    owner = getattr(value, "__self__", None) if callable(value) else None
    return _is_from(value, _RANDOM_MODULES) or _is_from(owner, _RANDOM_MODULES)


def _is_pure_function(value: Any) -> bool:
    is_wrapper = isinstance(value, types.MethodType | np.vectorize)  # of code that we cannot see
    return callable(value) and not is_wrapper and _is_from(value, _PURE_MODULES)


def _is_plain_class(value: Any) -> bool:
    return isinstance(value, type) and issubclass(value, tuple | enum.Enum | Exception)


def _without_keyword_only(code: types.CodeType) -> types.CodeType:
    """Numba loses the defaults of keyword-only parameters, so they become ordinary ones."""
    return code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)


def _defaults(function: Any) -> list[Any]:
    code, by_keyword = function.__code__, function.__kwdefaults__ or {}
    keyword_only = code.co_varnames[code.co_argcount : code.co_argcount + code.co_kwonlyargcount]
    defaults = list(function.__defaults__ or ())
    for name in keyword_only:
        if name in by_keyword or defaults:
            defaults.append(by_keyword.get(name))
    return defaults
