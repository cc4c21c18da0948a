"""Tells whose code an object runs, without importing any library."""

from typing import Any


def library_name(kind: type) -> str:
    """Such as "gymnasium.TimeLimit", in whichever of the library's modules it lives."""
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def is_from(kind: type | None, *libraries: str) -> bool:
    return kind is not None and kind.__module__.partition(".")[0] in libraries


def definer_of(instance: Any, method: str) -> type | None:
    """The class that has written a method. None if the object itself holds it."""
    if method in getattr(instance, "__dict__", ()):
        return None
    return next((kind for kind in type(instance).__mro__ if method in vars(kind)), None)
