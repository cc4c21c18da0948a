"""Compiled kernels on disk, in place of Numba's own cache.

Numba's watches only the file that defines a kernel, writes into the package, and trusts what it
reads. Here a kernel is filed outside the package, under a digest of all the kernels' sources.
"""

import contextlib
import hashlib
import inspect
import pickle
from typing import Any

import numba
from numba.core import compiler, serialize

from aoi_gym.support.cache import (
    KERNEL_FOLDERS,
    cache_folder,
    load_cached,
    save_cached,
    sources_digest,
)


class KernelCache:
    """What a Numba dispatcher asks of its cache, for a kernel of these functions and values."""

    def __init__(self, *parts: Any) -> None:
        names = [(x.__module__, x.__qualname__) if inspect.isfunction(x) else x for x in parts]
        named = repr((names, sources_digest(KERNEL_FOLDERS)))
        self.digest = hashlib.sha256(named.encode()).hexdigest()[:16]
        self.cache_path = str(cache_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            if pickled := load_cached("kernel", self._key(signature, context.codegen())):
                return compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if not compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            pickled = serialize.dumps(compiled._reduce())
            save_cached("kernel", self._key(signature, compiled.codegen), pickled)

    def flush(self) -> None:
        """Numba calls this to forget a kernel whose globals changed, and ours never do."""

    def _key(self, signature: Any, codegen: Any) -> Any:
        arguments = [kind.name for kind in getattr(signature, "args", signature)]
        switches = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        return self.digest, arguments, codegen.magic_tuple(), switches
