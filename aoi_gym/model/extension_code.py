"""Checks how an extension is declared, and freezes its methods as a rule is frozen."""

import dis
import hashlib
import inspect
import numbers
import types
from typing import Any

import cloudpickle
import numpy as np

from aoi_gym.compiler.freezing import code_in, digest_of, frozen, names_in
from aoi_gym.extensions.base import METHODS, Extension
from aoi_gym.support.checks import InputError, choice, shown, suggestion, whole
from aoi_gym.support.user import ExtensionUser, User, fields_of

#: The levels that can see an extension's state, from the lowest. None hides it from all.
STATE_LEVELS = ("none", "ack", "sense", "central", None)
MOST_CHOICES = 1024
_LONGEST_SPELT_LIST = 16
_TAKEN_NAMES = {*fields_of(User), *fields_of(ExtensionUser), "scenario", "sending", "extra"}


class ExtensionCode:
    """`functions` are self-contained functions of a user, by the method's name."""

    def __init__(self, extension: Extension) -> None:
        self.parameters, methods = _parameters(extension), _functions(type(extension))
        self.state, self.check = _checked_state(extension), extension.check
        self.choices = whole("its number of choices", extension.choices, 1, MOST_CHOICES)
        self.functions = _frozen_hooks(extension, self.parameters, methods)
        own = {name: x for name, x in vars(extension).items() if name.startswith("_")}
        self._private_numbers = {name: x for name, x in own.items() if type(x) in (int, float)}
        self.digest = digest_of((self.functions, self.state))
        self.sets_packet_age = "packet_age" in fields_set_by(self.functions.get("begin"))
        for name, function in self.functions.items():
            for field, place in fields_set_by(function).items():
                if field not in self.state and (name, field) != ("begin", "packet_age"):
                    raise InputError(
                        f"{name} sets {field}, but only a user's state can be set: "
                        f"{', '.join(self.state) or 'it has none'}\n  {place[0]}, line {place[1]}"
                    )

    def __getstate__(self) -> bytes:
        """Its functions have no names to be found under."""
        return bytes(cloudpickle.dumps(vars(self)))

    def __setstate__(self, pickled: bytes) -> None:
        vars(self).update(cloudpickle.loads(pickled))

    def described_parameters(self) -> tuple[tuple[str, Any], ...]:
        """With any private numbers, so that two extensions that differ have two names."""
        values = self.parameters | self._private_numbers
        return tuple((name, _described(value)) for name, value in values.items())


def fields_set_by(function: Any) -> dict[str, tuple[str, int]]:
    """Each with a file and a line. Compiled, a write to any other would be lost without a word."""
    return {
        step.argval: (code.co_filename, step.positions.lineno or 0 if step.positions else 0)
        for code in code_in(function)
        for step in dis.get_instructions(code)
        if step.opname == "STORE_ATTR"
    }


def _parameters(extension: Extension) -> dict[str, Any]:
    declared: dict[str, Any] = {}
    for kind in reversed([x for x in type(extension).__mro__ if x not in (Extension, object)]):
        declared |= dict.fromkeys(inspect.get_annotations(kind))
        declared |= {name: x for name, x in vars(kind).items() if not hasattr(x, "__get__")}
    names = [name for name in declared if name != "state" and not name.startswith("_")]
    own = [name for name in vars(extension) if name != "state" and not name.startswith("_")]
    if type(extension).__init__ is Extension.__init__:
        for name in set(own) - set(names):
            listed = f"It has: {', '.join(names) or 'none'}"
            raise InputError(f"it has no parameter {name!r}.{suggestion(name, names)} {listed}")
    return {name: _checked_value(name, getattr(extension, name, None)) for name in names + own}


def _checked_value(name: str, value: Any) -> Any:
    if isinstance(value, numbers.Real | np.bool_) and value == value:
        return value.item() if isinstance(value, np.generic) else value
    try:
        array = np.array(value)
    except ValueError:
        array = np.array(None)
    if array.dtype.kind not in "biuf" or not array.ndim:
        raise InputError(f"{name} must be a number or an array of numbers, got {shown(value)}")
    return array


def _described(value: Any) -> Any:
    if not isinstance(value, np.ndarray):
        return value if np.isfinite(value) else str(value)
    if value.ndim == 1 and len(value) <= _LONGEST_SPELT_LIST:
        return "/".join(map(str, value.tolist()))
    digest = hashlib.sha256(value.astype(np.float64).tobytes()).hexdigest()[:8]
    return f"{'x'.join(map(str, value.shape))}#{digest}"


def _functions(kind: type) -> dict[str, Any]:
    """Its methods and their helpers. Any other is most likely a method that is misspelt."""
    found = dict(inspect.getmembers(kind, inspect.isfunction))
    found = {name: each for name, each in found.items() if not name.startswith("__")}
    called = {name for each in found.values() for name in names_in(each.__code__)}
    called |= set(names_in(getattr(kind.__init__, "__code__", _functions.__code__)))  # type: ignore[misc]
    for name in found.keys() - called - {*METHODS, "check"}:
        raise InputError(
            f"nothing calls its method {name!r}.{suggestion(name, METHODS)} "
            f"The methods are {', '.join(METHODS)}"
        )
    for name in found.keys() & METHODS:
        counts = {"delivers": (3,), "end": (2, 3)}.get(name, (2,))
        if len(inspect.signature(found[name]).parameters) not in counts:
            wanted = ", ".join(["self", "user", "others"][: counts[0]])
            raise InputError(f"its method must be {name}({wanted})")
    del found["check"]
    return found


def _checked_state(extension: Extension) -> dict[str, str | None]:
    if not isinstance(extension.state, dict):
        raise InputError(f"state must be a dict of names and levels, got {shown(extension.state)}")
    levels = [level for level in STATE_LEVELS if level]
    for name in extension.state:
        if not (isinstance(name, str) and name.isidentifier()) or name.startswith("_"):
            raise InputError(f"the state's name {shown(name)} is no plain name")
        if {name, f"{name}_log"} & _TAKEN_NAMES or f"{name}_log" in extension.state:
            raise InputError(f"the state's name {name!r} clashes with one that a user already has")
    return {
        name: level if level is None else choice(f"level of {name}", level, levels)
        for name, level in extension.state.items()
    }


def _frozen_hooks(
    extension: Extension, parameters: dict[str, Any], functions: dict[str, Any]
) -> dict[str, Any]:
    """`self` becomes a namespace of constants, and of the methods bound to it."""
    own = types.SimpleNamespace(**parameters)
    for name in sorted({name for each in functions.values() for name in names_in(each.__code__)}):
        if name in functions:
            is_static = isinstance(inspect.getattr_static(extension, name), staticmethod)
            setattr(own, name, functions[name] if is_static else _helper_of(own, functions[name]))
        elif name not in parameters and name != "state" and hasattr(extension, name):
            setattr(own, name, getattr(extension, name))  # a property, or a private value
    return {name: frozen(_hook_of(own, functions[name])) for name in METHODS if name in functions}


def _helper_of(own: Any, function: Any) -> Any:
    return lambda *arguments: function(own, *arguments)


def _hook_of(own: Any, function: Any) -> Any:
    if function.__code__.co_argcount == 3:
        return lambda user, others: function(own, user, others)
    return lambda user: function(own, user)
