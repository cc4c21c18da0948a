"""Reads another library's pickle without importing or calling anything that it names."""

import importlib
import io
import pickle
from typing import Any

import numpy as np
from gymnasium import spaces

from aoi_gym.simulators.simulator import SETTINGS_TAG
from aoi_gym.support.checks import InputError

#: The modules whose classes a network may be built from. None of them acts when it is imported.
_ALLOWED_MODULES = (
    "stable_baselines3.common.policies",
    "stable_baselines3.common.torch_layers",
    *(f"stable_baselines3.{name}.policies" for name in ("dqn", "sac", "td3")),
    *(f"sb3_contrib.{name}.policies" for name in ("ars", "crossq", "qrdqn", "tqc")),
    *(f"sb3_contrib.common.{name}.policies" for name in ("maskable", "recurrent")),
    *(f"torch.nn.modules.{name}" for name in ("activation", "linear")),
)
_SPACES: dict[str, Any] = {
    "Box": lambda own: spaces.Box(own["low"], own["high"], dtype=own["dtype"]),
    "Discrete": lambda own: spaces.Discrete(own["n"], start=own["start"]),
    "MultiBinary": lambda own: spaces.MultiBinary(own["n"]),
    "MultiDiscrete": lambda own: spaces.MultiDiscrete(
        own["nvec"], own["dtype"], start=own["start"]
    ),
}


class NeedsTrustError(InputError):
    def __init__(self, what: str) -> None:
        super().__init__(
            f"it needs {what}, and loading that can run any code. If you trust the file, pass "
            "trust=True or --trust"
        )


class Named:
    """Stands for a class or a function that a pickle names. An instance is one call of it."""

    module = name = ""
    arguments: tuple[Any, ...] = ()
    items: tuple[Any, ...] = ()
    state: Any = None

    def __init__(self, *arguments: Any) -> None:
        self.arguments = arguments

    def __setstate__(self, state: Any) -> None:
        self.state = state

    def __setitem__(self, key: Any, value: Any) -> None:
        pass

    def extend(self, items: Any) -> None:
        self.items = (*self.items, *items)


class _InertUnpickler(pickle.Unpickler):
    def find_class(self, module: str, name: str) -> type[Named]:
        return type("Named", (Named,), {"module": module, "name": name})


def inert(pickled: bytes) -> Any:
    """Plain values, and a `Named` for everything else."""
    try:
        return _InertUnpickler(io.BytesIO(pickled)).load()
    except Exception as error:
        if b"cloudpickle" in pickled:  # which builds classes in ways that only real code can follow
            raise NeedsTrustError("a class or a function of its own") from None
        raise ValueError(f"it is no pickle: {error}") from None


def rebuilt(value: Any) -> Any:
    """What `inert` gave, with real arrays, spaces and allowed classes. It refuses all else."""
    if isinstance(value, dict):
        return {key: rebuilt(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(rebuilt, value))
    if isinstance(value, type) and issubclass(value, Named):
        if value.module in _ALLOWED_MODULES:
            found = vars(importlib.import_module(value.module)).get(value.name)
            if isinstance(found, type) and found.__module__ == value.module:
                return found
    elif not isinstance(value, Named):
        return value
    elif value.module.partition(".")[0] == "numpy":
        return _numbers(value)
    elif value.module.startswith("gymnasium.spaces.") and value.name in _SPACES:
        own = rebuilt({key: x for key, x in value.state.items() if key != "_np_random"})
        space = _SPACES[value.name](own)
        setattr(space, SETTINGS_TAG, own.get(SETTINGS_TAG, "{}"))
        return space
    is_by_value = value.module.startswith("cloudpickle")
    raise NeedsTrustError("code of its own" if is_by_value else f"{value.module}.{value.name}")


def _numbers(call: Named) -> Any:
    """The ways in which NumPy pickles a type of number, a number and an array."""
    if call.name == "dtype" and np.dtype(call.arguments[0]).kind in "biuf":
        return np.dtype(call.arguments[0])
    if call.name == "scalar":
        return np.frombuffer(call.arguments[1], _numbers(call.arguments[0]))[0]
    if call.name == "_frombuffer":
        content, kind, shape, order = call.arguments[:4]
    elif call.name == "_reconstruct":
        _, shape, kind, is_by_column, content = call.state
        order = "F" if is_by_column else "C"
    else:
        raise NeedsTrustError(f"{call.module}.{call.name}")
    return np.frombuffer(content, _numbers(kind)).reshape(shape, order=order).copy()
