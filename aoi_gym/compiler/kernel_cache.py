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


class KernelCache:
    """What a Numba dispatcher asks of its cache, for a kernel of these functions and values."""

    def __init__(self, *parts: Any) -> None:
        self._name = [
            (part.__qualname__, sources_digest(part.__module__))
            if inspect.isfunction(part)
            else part
            for part in parts
        ]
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
        with contextlib.suppress(Exception):
            pickled = serialize.dumps(compiled._reduce())
            keep("kernel", self._key(signature, compiled.codegen), pickled)

    def flush(self) -> None:
        """Numba calls this to forget a kernel whose globals changed, and ours never do."""

    def _key(self, signature: Any, codegen: Any) -> Any:
        arguments = [kind.name for kind in getattr(signature, "args", signature)]
        switches = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        return self._name, arguments, codegen.magic_tuple(), switches
