"""Loads `file.py:Name` and `module:Name`."""

import contextlib
import hashlib
import importlib
import sys
import types
import weakref
from collections.abc import Iterator
from importlib import machinery
from pathlib import Path
from typing import Any

import cloudpickle

from aoi_gym.policies.contents import is_library_file
from aoi_gym.support.checks import choice
from aoi_gym.support.errors import InputError

#: The modules that policy files have brought in from their own folders.
_helpers: weakref.WeakSet[types.ModuleType] = weakref.WeakSet()


def load_object(place: str, name: str) -> Any:
    is_file = place.lower().endswith(".py")
    path = Path(place).expanduser().resolve()
    if is_file and not path.is_file():
        raise InputError(f"policy file {place!r} does not exist")
    try:
        with _importing_from(path.parent if is_file else Path.cwd(), afresh=is_file):
            module = _run_file(path) if is_file else importlib.import_module(place)
    except (Exception, SystemExit) as error:
        raise InputError(f"cannot load {place!r}: {type(error).__name__}: {error}") from error
    if not hasattr(module, name):
        name = choice(f"name in {place}", name, _policy_like_names(module))
    return getattr(module, name)


class _FromSource(machinery.SourceFileLoader):
    """A cached .pyc can miss an edit made within the same second."""

    def get_code(self, fullname: str) -> types.CodeType:
        source = Path(self.path).read_bytes()
        if source.startswith((b"\xff\xfe", b"\xfe\xff")):  # as Windows PowerShell saves text
            source = source.decode("utf-16").encode()
        return compile(source, self.path, "exec", dont_inherit=True)


@contextlib.contextmanager
def _importing_from(folder: Path, afresh: bool) -> Iterator[None]:
    """As a script there would: the folder's own modules come first, whatever is loaded already."""
    hidden = {
        name: sys.modules.pop(name)
        for name, module in list(sys.modules.items())
        if _gives_way(name, module, folder, afresh)
    }
    before, entry = set(sys.modules), str(folder)
    sys.path.insert(0, entry)
    importlib.invalidate_caches()
    sys.path_importer_cache[entry] = machinery.FileFinder(
        entry, (machinery.ExtensionFileLoader, machinery.EXTENSION_SUFFIXES), (_FromSource, [".py"])
    )
    try:
        yield
    finally:
        sys.path.remove(entry)
        sys.path_importer_cache.pop(entry, None)
        own = {name: each for name, each in list(sys.modules.items()) if _lives_in(each, folder)}
        for name, module in own.items():
            # Workers may not see the user's files, so that code travels with each task.
            cloudpickle.register_pickle_by_value(module)
            if name not in before:
                _helpers.add(module)
        for name, module in hidden.items():
            if name not in own or module not in _helpers:
                sys.modules[name] = module
            elif not _lives_in(module, folder):
                del sys.modules[name]  # a later import must fail, not find the other folder's


def _gives_way(name: str, module: Any, folder: Path, afresh: bool) -> bool:
    file, package = getattr(module, "__dict__", {}).get("__file__"), name.partition(".")[0]
    if not isinstance(file, str) or is_library_file(file) or package in ("aoi_gym", "__main__"):
        return False
    if _lives_in(module, folder):
        return afresh and module in _helpers
    return (folder / f"{package}.py").exists() or (folder / package).is_dir()


def _run_file(path: Path) -> types.ModuleType:
    module = types.ModuleType(f"aoi_gym_user_{hashlib.sha256(bytes(path)).hexdigest()[:12]}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    _FromSource(module.__name__, str(path)).exec_module(module)
    return module


def _policy_like_names(module: types.ModuleType) -> list[str]:
    return [
        name
        for name, value in vars(module).items()
        if hasattr(value, "feedback") or getattr(value, "__module__", None) == module.__name__
    ]


def _lives_in(module: Any, folder: Path) -> bool:
    own = getattr(module, "__dict__", {})
    file, package = own.get("__file__"), str(own.get("__name__")).partition(".")[0]
    if not isinstance(file, str) or not file.lower().endswith(".py"):
        return False
    if package in ("aoi_gym", "__main__") or (
        is_library_file(file) and not is_library_file(str(folder))
    ):
        return False
    path = Path(file).resolve()
    return path.parent == folder or path.is_relative_to(folder / package)
