"""What is slow to make and safe to lose, kept in the user's cache folder.

Each file carries a checksum, and one that cannot be read or written is only made again.
"""

import contextlib
import functools
import hashlib
import importlib
import re
import sys
import uuid
from pathlib import Path
from typing import Any

import llvmlite
import numba
import numpy as np

from aoi_gym.support.files import cache_folder, write_atomically
from aoi_gym.support.source_stamps import has_changed

_FILES_KEPT = 1000
_CHECKSUM_BYTES = 32
_IMPORT = re.compile(rb"^from (aoi_gym[\w.]*) import (\([^)]*|.*)", re.MULTILINE)
_TOOLS = (sys.version, numba.__version__, llvmlite.__version__, np.__version__)


def recalled(kind: str, key: Any) -> bytes | None:
    """`key` counts by its repr, and must hold the `sources_digest` of whatever made the content."""
    with contextlib.suppress(OSError):
        stored = _file(kind, key).read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return content
    return None


def keep(kind: str, key: Any, content: bytes) -> None:
    with contextlib.suppress(Exception):
        cache_folder().mkdir(parents=True, exist_ok=True)
        stored = hashlib.sha256(content).digest() + content
        write_atomically(_file(kind, key), stored, durable=False)
        _drop_old_files(kind)


@functools.cache
def sources_digest(module: str) -> str:
    """Of a module, and of all that it imports from this package, however indirectly."""
    found = [module]
    for name in found:  # grows while it is read
        found += [other for other in _source_and_imports(name)[1] if other not in found]
    return hashlib.sha256(b"".join(_source_and_imports(name)[0] for name in found)).hexdigest()


@functools.cache
def _source_and_imports(module: str) -> tuple[bytes, list[str]]:
    loaded: Any = importlib.import_module(module)  # a worker may be sent a rule without its module
    source, imports = loaded.__loader__.get_data(loaded.__file__), []
    if module.startswith("aoi_gym.") and has_changed(loaded.__file__):
        source += uuid.uuid4().bytes  # the loaded code may be older, so nobody else may match it
    for package, names in _IMPORT.findall(source):
        imports += [package, *(package + b"." + name for name in re.findall(rb"\w+", names))]
    # The top package only gathers names, and imports the environments to register them.
    return source, [
        name for name in map(bytes.decode, imports) if "." in name and name in sys.modules
    ]


def _file(kind: str, key: Any) -> Path:
    name = hashlib.sha256(repr((key, _TOOLS)).encode()).hexdigest()[:32]
    return cache_folder() / f"{name}.{kind}"


@functools.cache
def _drop_old_files(kind: str) -> None:
    by_age = sorted(cache_folder().glob(f"*.{kind}"), key=lambda file: file.stat().st_mtime)
    for file in by_age[:-_FILES_KEPT]:
        file.unlink()
