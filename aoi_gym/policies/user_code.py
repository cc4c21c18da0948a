"""Loads `file.py:Name` and `module:Name`."""

import contextlib
import hashlib
import importlib
import sys
import types
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import cloudpickle

from aoi_gym.checks import choice
from aoi_gym.errors import InputError


def load_object(place: str, name: str) -> tuple[Any, str]:
    """The named object, and a digest of the user's source files behind it."""
    is_file = place.lower().endswith(".py")
    path = Path(place).expanduser().resolve()
    if is_file and not path.is_file():
        raise InputError(f"policy file {place!r} does not exist")
    folder = path.parent if is_file else Path.cwd()
    try:
        with _importing_from(folder):
            module = _run_file(path) if is_file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {place!r}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        name = choice(f"name in {place}", name, _policy_like_names(module))
    digest = hashlib.sha256()
    for own in _local_modules(module, folder):
        # Workers may not see the user's files, so that code travels with each task.
        cloudpickle.register_pickle_by_value(own)
        digest.update(Path(str(own.__file__)).read_bytes())
    return getattr(module, name), digest.hexdigest()


@contextlib.contextmanager
def _importing_from(folder: Path) -> Iterator[None]:
    sys.path.append(str(folder))
    importlib.invalidate_caches()
    try:
        yield
    finally:
        sys.path.remove(str(folder))


def _run_file(path: Path) -> types.ModuleType:
    """Always from the source: a cached .pyc can miss an edit made within the same second."""
    module = types.ModuleType(f"aoi_gym_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    source = path.read_bytes()
    if source.startswith((b"\xff\xfe", b"\xfe\xff")):  # as Windows PowerShell saves text
        source = source.decode("utf-16").encode()
    sys.modules[module.__name__] = module
    exec(compile(source, str(path), "exec", dont_inherit=True), vars(module))
    return module


def _policy_like_names(module: types.ModuleType) -> list[str]:
    return [
        name
        for name, value in vars(module).items()
        if hasattr(value, "feedback") or getattr(value, "__module__", None) == module.__name__
    ]


def _local_modules(root: types.ModuleType, folder: Path) -> list[types.ModuleType]:
    """`root` and the modules it uses, as far as they are source files that live in `folder`."""
    found, queue = [], [root]
    while queue:
        module = queue.pop(0)
        if module not in found and _lives_in(module, folder):
            found.append(module)
            for value in list(vars(module).values()):
                home = sys.modules.get(str(getattr(value, "__module__", "")))
                used = value if isinstance(value, types.ModuleType) else home
                if used is not None:
                    queue.append(used)
    return found


def _lives_in(module: types.ModuleType, folder: Path) -> bool:
    file, package = getattr(module, "__file__", None), module.__name__.partition(".")[0]
    if not file or not file.lower().endswith(".py") or package == "aoi_gym":
        return False
    path = Path(file).resolve()
    return path.parent == folder or path.is_relative_to(folder / package)
