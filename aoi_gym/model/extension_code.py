"""Finds an extension, checks how it is declared, and freezes it as a rule is frozen."""

import dis
import hashlib
import importlib
import inspect
import numbers
import re
import types
from typing import Any

import numpy as np

from aoi_gym.model.extension import METHODS, STATE_LEVELS, Extension, SettledExtension
from aoi_gym.observations.features import FEATURES
from aoi_gym.policies.contents import contents_digest, held, names_in
from aoi_gym.policies.user_code import load_object
from aoi_gym.rules.freezing import frozen
from aoi_gym.rules.world_user import QUANTITIES
from aoi_gym.support.checks import choice, folded, number_or_text, shown, suggestion
from aoi_gym.support.errors import InputError

_SHIPPED = "aoi_gym.extensions"
_TAKEN_NAMES = {*QUANTITIES, *FEATURES, "gaps", "memory", "penalty", "scenario", "sending", "extra"}


def settled(given: object) -> SettledExtension:
    extension = _from_text(given.strip()) if isinstance(given, str) else given
    if isinstance(extension, type) and issubclass(extension, Extension):
        extension = extension()
    if not isinstance(extension, Extension):
        raise InputError(
            f"extension must be an aoi_gym.Extension, a name or a list of them, got {shown(given)}"
        )
    kind = type(extension)
    name = next((name for name, each in _shipped().items() if each is kind), kind.__name__)
    try:
        parameters, functions = _parameters(extension), _functions(kind)
        state, hooks = _checked_state(extension), _frozen_hooks(extension, parameters, functions)
        _refuse_other_writes(hooks, state)
    except InputError as error:
        raise InputError(f"extension {name}: {error}") from None
    return SettledExtension(
        name,
        tuple((key, _described(value)) for key, value in parameters.items()),
        tuple(state.items()),
        tuple(hooks),
        contents_digest((hooks, state))[:16],
        given.strip() if isinstance(given, str) else "",
        hooks,
        extension.check,
    )


def _shipped() -> dict[str, type[Extension]]:
    found: dict[str, type[Extension]] = importlib.import_module(_SHIPPED).BY_NAME
    return found


def is_shipped(text: str) -> bool:
    return folded(text.partition(":")[0]) in _shipped()


def _from_text(text: str) -> Any:
    """As in battery:size=4, mine.py:Battery:size=4 or module:Battery."""
    name, _, listed = text.partition(":")
    if is_shipped(text) or not (own := re.fullmatch(r"(.+?):(\w+)(?::(.*=.*))?", text)):
        target = _shipped()[choice("extension", name, _shipped())]
    else:
        target, listed = load_object(own[1], own[2]), own[3] or ""
    arguments = {}
    for item in filter(str.strip, listed.split(",")):
        key, equals, value = (part.strip() for part in item.partition("="))
        if not equals or key in arguments:
            raise InputError(f"parameters of {name} are written key=value, once each, got {item!r}")
        arguments[key] = number_or_text(value)
    try:
        return target(**arguments) if callable(target) or arguments else target
    except TypeError as error:
        raise InputError(f"cannot create the extension {text}: {error}") from error


def _parameters(extension: Extension) -> dict[str, Any]:
    declared: dict[str, Any] = {}
    for kind in reversed(type(extension).__mro__[:-1]):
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
        wanted = ["self", "user", "others"] if name == "delivers" else ["self", "user"]
        if len(inspect.signature(found[name]).parameters) != len(wanted):
            raise InputError(f"its method must be {name}({', '.join(wanted)})")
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


def _refuse_other_writes(hooks: dict[str, Any], state: dict[str, Any]) -> None:
    """Compiled, they would be lost without a word."""
    for code in held(hooks, types.CodeType):
        for step in dis.get_instructions(code):
            if step.opname == "STORE_ATTR" and step.argval not in state:
                line = step.positions.lineno if step.positions else code.co_firstlineno
                raise InputError(
                    f"{code.co_name} sets {step.argval}, but only a user's state can be set: "
                    f"{', '.join(state) or 'it declares none'}\n  {code.co_filename}, line {line}"
                )
