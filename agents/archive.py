"""An `.npz` of plain arrays with a JSON header inside, so that one atomic write saves both."""

import contextlib
import hashlib
import io
import json
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import checked_format, write_atomically

_HEADER = "header.json"
_MOST_BYTES = 2**28


def write_archive(path: Path, header: dict[str, Any], arrays: dict[str, Array]) -> None:
    members = {_HEADER: json.dumps(header, indent=1, allow_nan=False).encode()}
    for name, array in arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    with zipfile.ZipFile(content := io.BytesIO(), "w") as archive:
        for name, data in members.items():
            # ZipInfo's fixed date makes equal content give equal bytes.
            archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
    write_atomically(path, content.getvalue())


def name_with_digest(path: Path) -> str:
    """As a result's `policy_file` gives it."""
    return f"{path.name} sha256:{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"


def is_archive_of(kind: str, path: Path) -> bool:
    """False also for a damaged file, which `read_archive` then names."""
    with contextlib.suppress(Exception), zipfile.ZipFile(path) as archive:
        return bool(json.loads(archive.read(_HEADER))["format"] == f"aoi-gym {kind}")
    return False


def read_archive(path: Path, kind: str, version: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Never unpickles."""
    try:
        with zipfile.ZipFile(path) as archive:
            ours = _HEADER in archive.namelist()
            header = checked_format(
                json.loads(archive.read(_HEADER)) if ours else None, path, kind, version
            )
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
            arrays = {
                name.removesuffix(".npy"): np.load(
                    io.BytesIO(archive.read(name)), allow_pickle=False
                )
                for name in archive.namelist()
                if name != _HEADER
            }
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name} does not hold finite numbers")
    except InputError:
        raise
    except Exception as error:  # the zip, zlib and NumPy readers each fail in ways of their own
        raise InputError(f"{path} is damaged or is not an aoi-gym {kind} file: {error}") from None
    return header, arrays
