"""Compiled kernels on disk, in place of Numba's own cache.

Numba's watches only the file that defines a kernel, writes into the package, and trusts what it
reads. Here a kernel is filed outside the package, under all the sources that it can draw on.
"""

import contextlib
import hashlib
import inspect
import pickle
from typing import Any

import numba
from numba.core import compiler, serialize

from aoi_gym.compiler.disk_cache import keep, recalled, sources_digest
from aoi_gym.support.files import cache_folder

#: Whose functions the package's own kernels name. Their versions are in every key.
_LIBRARIES = ("numba", "typing")


class KernelCache:
    """What a Numba dispatcher asks of its cache, for a kernel of these functions and values."""

    def __init__(self, *parts: Any) -> None:
        self._name = [
            (part.__qualname__, sources_digest(part.__module__))
            if inspect.isfunction(part)
            else part
            for part in parts
        ]
        self._functions = [part for part in parts if inspect.isfunction(part)]
        self.digest = hashlib.sha256(repr(self._name).encode()).hexdigest()[:16]

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            if pickled := recalled("kernel", self._key(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        if any(isinstance(each, _Patch) for each in _reached(self._functions)):
            return
        with contextlib.suppress(Exception):
            pickled = serialize.dumps(compiled._reduce())
            keep("kernel", self._key(signature, compiled.codegen), pickled)

    def flush(self) -> None:
        """Numba calls this to forget a kernel whose globals changed, and ours never do."""

    def _key(self, signature: Any, codegen: Any) -> Any:
        arguments = [kind.name for kind in getattr(signature, "args", signature)]
        switches = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        return self._name, _reached(self._functions), arguments, codegen.magic_tuple(), switches


class _Patch(str):
    """Names a function from outside the package, which someone has put in the place of ours."""


def _reached(functions: list[Any]) -> list[str]:
    """The functions and the numbers that these name, as they are now. Their files may differ."""
    found: list[str] = []
    waiting = list(functions)
    for function in waiting:  # grows while it is read
        home = str(function.__globals__.get("__name__"))
        if home.partition(".")[0] in _LIBRARIES:
            continue
        if not home.startswith("aoi_gym."):
            found.append(_Patch(f"{home} {id(function)}"))
            continue
        found.append(f"{home}.{function.__code__.co_name}")
        for value in _named_by(function):
            value = getattr(value, "py_func", value)
            if isinstance(value, int | float):
                found.append(repr(value))
            elif inspect.isfunction(value) and value not in waiting:
                waiting.append(value)
    return found


def _named_by(function: Any) -> list[Any]:
    names, known = function.__code__.co_names, function.__globals__
    values = [known[name] for name in names if name in known]
    for module in [each for each in values if inspect.ismodule(each)]:
        if module.__name__.startswith("aoi_gym."):
            values += [vars(module)[name] for name in names if name in vars(module)]
    return values
