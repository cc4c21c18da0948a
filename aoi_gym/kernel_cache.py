"""Compiled kernels on disk, in place of Numba's own cache.

Numba's watches only the file that defines a kernel, writes into the package, and trusts what it
reads. Here a kernel is filed outside the package under all the sources that it can draw on, each
file carries a checksum, and a file that cannot be read or written only costs a compilation.
"""

import contextlib
import functools
import hashlib
import inspect
import os
import pickle
import re
import sys
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np
import platformdirs
from numba.core import compiler, serialize

from aoi_gym.files import write_atomically

_FILES_KEPT = 1000
_CHECKSUM_BYTES = 32
_IMPORT = re.compile(rb"^from (aoi_gym[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


class KernelCache:
    """What a Numba dispatcher asks of its cache, for a kernel of these functions and values."""

    def __init__(self, *parts: Any) -> None:
        # Read now: after an upgrade, this process must not file old code under the new sources.
        self._name = [
            (part.__qualname__, _sources_digest(part.__module__))
            if inspect.isfunction(part)
            else part
            for part in parts
        ]

    @property
    def cache_path(self) -> str:
        return str(cache_folder())

    def load_overload(self, signature: Any, context: Any) -> Any:
        context.refresh()
        with contextlib.suppress(Exception):
            content = self._file(signature, context.codegen()).read_bytes()
            checksum, pickled = content[:_CHECKSUM_BYTES], content[_CHECKSUM_BYTES:]
            if hashlib.sha256(pickled).digest() == checksum:
                return compiler.CompileResult._rebuild(context, *pickle.loads(pickled))
        return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        if compiled.library.has_dynamic_globals:  # addresses that hold in this process only
            return
        with contextlib.suppress(Exception):
            file, pickled = (
                self._file(signature, compiled.codegen),
                serialize.dumps(compiled._reduce()),
            )
            file.parent.mkdir(parents=True, exist_ok=True)
            write_atomically(file, hashlib.sha256(pickled).digest() + pickled, durable=False)
            _drop_old_files()

    def flush(self) -> None:
        """Numba calls this to forget a kernel whose globals changed, and ours never do."""

    def _file(self, signature: Any, codegen: Any) -> Path:
        arguments = [kind.name for kind in getattr(signature, "args", signature)]
        switches = (numba.config.BOUNDSCHECK, int(numba.config.OPT))
        key = repr((self._name, arguments, codegen.magic_tuple(), _TOOLS, switches))
        return cache_folder() / f"{hashlib.sha256(key.encode()).hexdigest()[:32]}.kernel"


def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "aoi-gym") if chosen else platformdirs.user_cache_path("aoi-gym")


@functools.cache
def _sources_digest(module: str) -> str:
    """Of a module, and of all that it imports from this package, however indirectly."""
    found = [module]
    for name in found:  # grows while it is read
        found += [other for other in _source_and_imports(name)[1] if other not in found]
    return hashlib.sha256(b"".join(_source_and_imports(name)[0] for name in found)).hexdigest()


@functools.cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    loaded: Any = sys.modules[module]
    source, imports = loaded.__loader__.get_data(loaded.__file__), []
    for package, names in _IMPORT.findall(source):
        imports += [package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    # The top package only gathers names, and imports the environments to register them.
    return source, [
        name for name in map(bytes.decode, imports) if "." in name and name in sys.modules
    ]


@functools.cache
def _drop_old_files() -> None:
    by_age = sorted(cache_folder().glob("*.kernel"), key=lambda file: file.stat().st_mtime)
    for file in by_age[:-_FILES_KEPT]:
        file.unlink()
