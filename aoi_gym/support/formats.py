"""The package's own files: a JSON document, or an `.npz` with one inside. Neither is a pickle."""

import contextlib
import hashlib
import io
import json
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import InputError, shown
from aoi_gym.support.files import write_atomically
from aoi_gym.support.upgrades import current_name, upgrade
from aoi_gym.support.version import VERSION

#: The version that each kind of file is written in. `upgrades` knows the earlier ones.
FORMATS = {
    **dict.fromkeys(("policy", "checkpoint", "run"), 6),
    **dict.fromkeys(("cell", "results", "solution"), 4),
    **dict.fromkeys(("reproduction", "suite"), 3),
    **dict.fromkeys(("sweep", "tuned settings", "leaderboard"), 2),
    **dict.fromkeys(("suite row", "references"), 1),
}
_HEADER = "header.json"
_MOST_BYTES = 2**28

Document = dict[str, Any]


def stamped(kind: str, /, **content: Any) -> Document:
    header = {"format": f"aoi-gym {kind}", "format_version": FORMATS[kind]}
    return {**header, "package_version": VERSION, **content}


def write_json(path: Path, document: Document) -> None:
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")


def read_json(path: Path, kind: str) -> Document:
    """In today's version of its format."""
    try:
        content = path.read_bytes()  # from which json detects any byte-order mark
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    with damage_reported(path):
        document = json.loads(content)
    return _current(document, {}, path, kind)


def write_archive(path: Path, header: Document, arrays: dict[str, Array]) -> None:
    np.savez_compressed(content := io.BytesIO(), allow_pickle=False, **arrays)
    with zipfile.ZipFile(content, "a") as archive:
        archive.writestr(zipfile.ZipInfo(_HEADER), json.dumps(header, indent=1, allow_nan=False))
    write_atomically(path, content.getvalue())


def read_archive(path: Path, kind: str) -> tuple[Document, dict[str, Array]]:
    """In today's version of its format."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError("it is far too large")
            header = json.loads(archive.read(_HEADER))
        with np.load(path, allow_pickle=False) as members:
            arrays = {name: members[name] for name in members if name != _HEADER}
        for name, array in arrays.items():
            if array.dtype.kind != "f" or not np.isfinite(array).all():
                raise ValueError(f"{name} does not hold finite numbers")
    except Exception as error:  # the zip, zlib and NumPy readers each fail in ways of their own
        raise InputError(f"{path} is damaged or is not an aoi-gym {kind} file: {error}") from None
    return _current(header, arrays, path, kind), arrays


def name_with_digest(path: Path) -> str:
    """As a result's `policy_file` gives it."""
    return f"{path.name} sha256:{hashlib.sha256(path.read_bytes()).hexdigest()[:12]}"


@contextlib.contextmanager
def damage_reported(path: Path) -> Iterator[None]:
    """Report content that lacks a field, or has one of the wrong kind, as a damaged file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError, IndexError) as error:
        raise InputError(f"{path} is damaged: {error}") from None


def _current(document: Any, arrays: dict[str, Array], path: Path, kind: str) -> Document:
    if not isinstance(document, dict) or current_name(document.get("format")) != f"aoi-gym {kind}":
        raise InputError(f"{path} is not an aoi-gym {kind} file")
    found = document.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: its format_version is {shown(found)}")
    if found > FORMATS[kind]:
        raise InputError(
            f"{path} has format version {found}, newer than the {FORMATS[kind]} that this aoi-gym "
            "reads; upgrade aoi-gym"
        )
    with damage_reported(path):
        upgrade(kind, document, arrays, path.stem)
    return document
