"""Tells whether a policy is still the one that a saved cell was scored with."""

import hashlib
import inspect
import io
import sys
from pathlib import Path

import cloudpickle

from aoi_gym.errors import InputError
from aoi_gym.policies.registry import NamedPolicy


class _StablePickler(cloudpickle.Pickler):  # type: ignore[misc]
    """Writes a class as its name, because cloudpickle gives it a random id in each process."""

    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file)
        #: Those of a script, a notebook or a function, which no source file accounts for.
        self.loose_classes: list[type] = []

    def persistent_id(self, value: object) -> str | None:
        if not isinstance(value, type):
            return None
        if _is_loose(value) and value not in self.loose_classes:
            self.loose_classes.append(value)
        return value.__qualname__


def policy_digest(named: NamedPolicy) -> str:
    """Covers the user's code and the object's state. The package's version covers our own."""
    policy, pickler = named.policy, _StablePickler(pickled := io.BytesIO())
    try:
        pickler.dump((type(policy).__mro__, getattr(policy, "digest", None) or vars(policy)))
        for cls in pickler.loose_classes:  # grows while it is read
            pickler.dump((cls.__bases__, _members(cls)))
    except Exception as error:
        raise InputError(f"{named.name} must be picklable to be saved: {error}") from error
    sources = named.source_digest or [_source_of(cls) for cls in type(policy).__mro__]
    return hashlib.sha256(pickled.getvalue() + repr(sources).encode()).hexdigest()


def _is_loose(cls: type) -> bool:
    return cls.__module__ == "__main__" or "<locals>" in cls.__qualname__


def _members(cls: type) -> list[tuple[str, object]]:
    return [
        (name, member)
        for name, member in vars(cls).items()
        if inspect.isfunction(member) or not name.startswith(("__", "_abc"))
    ]


def _source_of(cls: type) -> bytes:
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    is_ours = cls.__module__.partition(".")[0] == "aoi_gym"
    return b"" if is_ours or _is_loose(cls) or not file else Path(file).read_bytes()
