"""A Python call as text, for a folder's record of how it was made."""

from collections.abc import Mapping
from os import PathLike
from typing import Any

from aoi_gym.model.scenario import Scenario


def spelt_call(function: str, policies: Any, **keywords: Any) -> str:
    """Keywords that are None are left out. An object of the user's own shows as <its name>."""
    given = [f"{name}={_spelt(value)}" for name, value in keywords.items() if value is not None]
    return f"aoi_gym.{function}({', '.join([_spelt(policies), *given])})"


def _spelt(value: Any) -> str:
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Scenario):
        fields = ", ".join(f"{name}={each!r}" for name, each in value.as_saved().items())
        return f"aoi_gym.Scenario({fields})"
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key!r}: {_spelt(each)}" for key, each in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_spelt, value))}]"
    if isinstance(value, str | int | float | range | PathLike | None):
        return repr(str(value) if isinstance(value, PathLike) else value)
    return f"<{getattr(value, '__name__', type(value).__name__)}>"
