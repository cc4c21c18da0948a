"""Walks all that a policy holds in memory: its data, its code, and what that code refers to.

Source files would miss a helper and mistake an edit for code that is loaded, and a pickle names
functions without their bodies.
"""

import contextlib
import functools
import hashlib
import importlib.util
import sys
import sysconfig
import types
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

_PLAIN = (type(None), bool, int, float, complex, str, bytes, type(...))
_STANDARD_LIBRARY = Path(sysconfig.get_path("stdlib"))
# A torch module's mode and its leftovers from training, which scoring does not read.
_NOT_READ = ("training", "optimizer", "action_dist")


def contents_digest(root: object) -> str:
    """Equal in any process for the same contents. Where some are hidden, never equal."""
    digest = hashlib.sha256()
    for part in _walk(root):
        if type(part) in _PLAIN:
            digest.update(f"{part!r},".encode(errors="backslashreplace"))
        elif type(part) is np.ndarray and part.dtype.kind != "O":
            digest.update(f"{part.dtype}{part.shape}".encode() + part.tobytes())
    return digest.hexdigest()


def held(root: object, *kinds: type) -> list[Any]:
    """Everything of these kinds that `root` can reach."""
    return [part for part in _walk(root) if issubclass(type(part), kinds)]


@functools.cache
def is_library_file(file: str | None) -> bool:
    if file is None or file.startswith("<frozen"):
        return True
    return _is_installed(Path(file)) or _is_installed(Path(file).resolve())


def _is_installed(path: Path) -> bool:
    in_packages = not {"site-packages", "dist-packages"}.isdisjoint(path.parts)
    if in_packages or path.is_relative_to(_STANDARD_LIBRARY):
        return True
    return any(part.name in _installed_in(part.parent) for part in (path, *path.parents))


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """The names that pip has put there, as `pip install --target` does in any folder."""
    names = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            lines = record.read_text("utf-8", "replace").splitlines()
            names |= {line.partition(",")[0].partition("/")[0] for line in lines}
    return names


def _walk(root: object) -> Iterator[Any]:
    stack: list[Any] = [root]
    seen: dict[int, tuple[int, Any]] = {}  # keeps each object alive, so that no id is used twice
    while stack:
        value = stack.pop()
        if type(value) in _PLAIN:
            yield value
        elif id(value) in seen:
            yield f"again {seen[id(value)][0]}"
        else:
            if type(value) not in (tuple, types.CodeType):  # Python shares these at whim
                seen[id(value)] = len(seen), value
            yield value
            try:
                parts = _parts(value)
            except Exception:  # such as a handle into another runtime
                parts = [uuid.uuid4().hex]
            yield f"{type(value).__name__} of {len(parts)}"
            stack += reversed(parts)


def _parts(value: Any) -> list[Any]:
    kind, torch = type(value), sys.modules.get("torch")
    if kind in (list, tuple):
        return list(value)
    if kind in (set, frozenset):
        return sorted(value, key=repr)
    if kind in (dict, types.MappingProxyType):
        return [part for item in value.items() for part in item]
    if kind is np.ndarray:
        return value.ravel().tolist() if value.dtype.kind == "O" else []
    if kind is types.CodeType:
        return [value.co_code, value.co_names, value.co_varnames, *value.co_consts]
    if kind is types.FunctionType:
        return _function_parts(value)
    if kind is types.MethodType:
        return [value.__func__, value.__self__]
    if isinstance(value, types.ModuleType):
        return _library_name(value.__name__, "") or _members(value)
    if isinstance(value, type):
        return _library_name(value.__module__, value.__qualname__) or [
            value.__bases__,
            *_members(value),
        ]
    if isinstance(value, property):
        return [value.fget]
    if isinstance(value, functools.cached_property):
        return [value.func]
    if isinstance(value, types.MemberDescriptorType | types.GetSetDescriptorType):
        return [value.__name__]
    if torch and isinstance(value, torch.Tensor):
        return [value.detach().cpu().double().numpy()]
    if (
        torch
        and isinstance(value, torch.nn.Module)
        and not isinstance(value, torch.jit.ScriptModule)
    ):
        return [kind, {name: part for name, part in vars(value).items() if name not in _NOT_READ}]
    if isinstance(value, staticmethod | classmethod):
        return [value.__func__]
    if "__wrapped__" in getattr(value, "__dict__", ()):  # cached, or compiled by Numba
        return [value.__wrapped__]
    reduced = value.__reduce_ex__(4)
    if isinstance(reduced, str):
        return [reduced]
    return [list(part) if isinstance(part, Iterator) else part for part in reduced]


def _function_parts(function: types.FunctionType) -> list[Any]:
    cells = []
    for cell in function.__closure__ or ():
        with contextlib.suppress(ValueError):  # not set yet
            cells.append(cell.cell_contents)
    if name := _library_name(function.__globals__.get("__name__"), function.__qualname__):
        return [*name, *cells]
    code, known = function.__code__, function.__globals__
    # Any of its names may be a global, or a module that it imports when it runs.
    used = [known[name] if name in known else _own_module(name) for name in names_in(code)]
    return [code, function.__defaults__, function.__kwdefaults__, vars(function), *cells, *used]


def names_in(code: types.CodeType) -> list[str]:
    """The globals, attributes and imports that a function names, with those of functions in it."""
    names = set(code.co_names)
    for constant in code.co_consts:
        if isinstance(constant, types.CodeType):
            names.update(names_in(constant))
    return sorted(names)


def _own_module(name: str) -> Any:
    """A user's module of this name, or its source if it is not loaded. It is never imported."""
    with contextlib.suppress(Exception):
        found = importlib.util.find_spec(name.partition(".")[0])
        if found and found.origin and found.has_location and not is_library_file(found.origin):
            if name in sys.modules:
                return sys.modules[name]
            file = Path(found.origin)
            files = file.parent.rglob("*.py") if found.submodule_search_locations else [file]
            return [each.read_bytes() for each in sorted(files)]
    return None


def _members(owner: Any) -> list[Any]:
    return [
        (name, member)
        for name, member in vars(owner).items()
        if isinstance(member, types.FunctionType) or not name.startswith(("__", "_abc"))
    ]


def _library_name(module: str | None, name: str) -> list[Any]:
    """Stands for installed code, and changes when that is installed again. Empty for a user's."""
    if str(module).partition(".")[0] == "aoi_gym":
        return [module, name]
    loaded = sys.modules.get(str(module))
    file = getattr(loaded, "__file__", None)
    if loaded is None or module == "__main__" or not is_library_file(file):
        return []
    if file is None and any(not is_library_file(at) for at in getattr(loaded, "__path__", ())):
        return []  # a user's folder without an __init__.py
    return [module, name, Path(file).stat().st_mtime_ns if file else None]
