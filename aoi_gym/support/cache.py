"""What is slow to make and safe to lose, kept in the user's cache folder.

Each file carries a checksum, and one that cannot be read or written is only made again.
"""

import contextlib
import functools
import hashlib
import importlib.metadata
import os
import sys
from pathlib import Path
from typing import Any

import platformdirs

from aoi_gym.support.files import write_atomically
from aoi_gym.support.version import IMPORTED_AT

_FILES_KEPT = 1000
_CHECKSUM_BYTES = 32
_PACKAGE = Path(__file__).parents[1]
#: Every folder that holds a kernel, or a constant that one reads.
KERNEL_FOLDERS = (
    *("compiler", "model", "engine", "observations", "rewards", "theory", "policies"),
    *("networks", "rules", "simulators", "baselines", "agents"),
)
#: Those, and every other that a built-in policy's score depends on.
SCORING_FOLDERS = (*KERNEL_FOLDERS, "extensions", "scoring", "tuning", "learned")


def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "aoi-gym") if chosen else platformdirs.user_cache_path("aoi-gym")


def package_folder(name: str) -> Path:
    """In a checkout, `agents` and `baselines` lie beside the package."""
    return _PACKAGE / name if (_PACKAGE / name).is_dir() else _PACKAGE.parent / name


@functools.cache
def sources_digest(folders: tuple[str, ...]) -> str:
    """With the time too if one was edited while this process ran, which may hold the older code."""
    files = [file for name in folders for file in sorted(package_folder(name).rglob("*.py"))]
    digest = hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:16]
    is_stale = max(file.stat().st_mtime for file in files) > IMPORTED_AT
    return f"{digest} {IMPORTED_AT}" if is_stale else digest


def load_cached(kind: str, key: Any) -> bytes | None:
    """`key` counts by its repr, and must hold the `sources_digest` of whatever made the content."""
    with contextlib.suppress(OSError):
        stored = _file(kind, key).read_bytes()
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if hashlib.sha256(content).digest() == checksum:
            return content
    return None


def save_cached(kind: str, key: Any, content: bytes) -> None:
    with contextlib.suppress(OSError):
        cache_folder().mkdir(parents=True, exist_ok=True)
        stored = hashlib.sha256(content).digest() + content
        write_atomically(_file(kind, key), stored, durable=False)
        _drop_old_files(kind)


@functools.cache
def _tools() -> list[str]:
    return [sys.version, *map(importlib.metadata.version, ("numba", "llvmlite", "numpy"))]


def _file(kind: str, key: Any) -> Path:
    name = hashlib.sha256(repr((key, _tools())).encode()).hexdigest()[:32]
    return cache_folder() / f"{name}.{kind}"


@functools.cache
def _drop_old_files(kind: str) -> None:
    by_age = sorted(cache_folder().glob(f"*.{kind}"), key=lambda file: file.stat().st_mtime)
    for file in by_age[:-_FILES_KEPT]:
        file.unlink()
