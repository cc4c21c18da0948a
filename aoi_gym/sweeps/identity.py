"""Tells whether a policy is still the one that a saved cell was scored with."""

import hashlib
import inspect
import sys
from pathlib import Path

import cloudpickle

from aoi_gym.errors import InputError
from aoi_gym.policies.registry import NamedPolicy


def policy_digest(named: NamedPolicy) -> str:
    """Covers the user's code and the object's state. The package's version covers our own."""
    policy = named.policy
    try:
        cloudpickle.dumps(policy)
        state = getattr(policy, "digest", None) or cloudpickle.dumps(vars(policy))
        code = named.source_digest or [_code_of(cls) for cls in type(policy).__mro__[:-1]]
    except Exception as error:
        raise InputError(f"{named.name} cannot be pickled for the workers: {error}") from error
    return hashlib.sha256(repr((state, code)).encode()).hexdigest()


def _code_of(cls: type) -> bytes:
    if cls.__module__.partition(".")[0] == "aoi_gym":
        return cls.__name__.encode()
    file = getattr(sys.modules.get(cls.__module__), "__file__", None)
    if file and cls.__module__ != "__main__":
        return Path(file).read_bytes()
    # A script's or a notebook's class: its pickle has a random id, but its members' have none.
    members = [
        (name, member)
        for name, member in vars(cls).items()
        if inspect.isfunction(member) or not name.startswith("__")
    ]
    pickled: bytes = cloudpickle.dumps(members)
    return pickled
