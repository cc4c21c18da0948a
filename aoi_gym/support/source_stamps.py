"""How the package's source files stood when it was imported.

After an edit or an upgrade, a running process holds code that its files no longer describe.
"""

import importlib.util
import os
from pathlib import Path

_PACKAGES = ("aoi_gym", "aoi_gym.agents", "aoi_gym.baselines")

Stamp = tuple[int, int, int, int]
_at_import: dict[str, Stamp | None] = {}


def remember_sources() -> None:
    for package in _PACKAGES:
        spec = importlib.util.find_spec(package)
        if spec is not None and spec.origin is not None:
            for file in Path(spec.origin).parent.rglob("*.py"):
                _at_import[str(file)] = _stamp(str(file))


def has_changed(file: str) -> bool:
    """Whether this file of the package is no longer the one that was there at the import."""
    return _stamp(file) != _at_import.get(file)


def _stamp(file: str) -> Stamp | None:
    try:
        status = os.stat(file)  # noqa: PTH116
    except OSError:
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
