"""Reading and writing files so that a crash, a full disk or a second writer loses nothing."""

import contextlib
import json
import os
import tempfile
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import platformdirs
from filelock import FileLock, Timeout

from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

PathLike = str | os.PathLike[str]


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be a path, got {shown(value)}")
    return Path(value).expanduser()


def cache_folder() -> Path:
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    return Path(chosen, "aoi-gym") if chosen else platformdirs.user_cache_path("aoi-gym")


def writable_folder(out: PathLike) -> Path:
    """Create the folder and prove that it takes a file, before any work is spent."""
    folder = as_path("out", out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryFile(dir=folder, buffering=0) as probe:
            probe.write(b"\0" * 4096)
    except FileExistsError:
        raise InputError(f"cannot write to the folder {folder}: it is a file") from None
    except OSError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
    return folder


@contextlib.contextmanager
def sole_writer(out: PathLike) -> Iterator[Path]:
    """Hold a folder's lock. The system releases it if the process dies."""
    folder = writable_folder(out)
    lock = FileLock(folder / ".lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(
            f"another aoi-gym command is writing to {folder}; wait for it, or use another folder"
        ) from None
    try:
        yield folder
    finally:
        lock.release()


def write_atomically(path: Path, content: bytes, durable: bool = True) -> None:
    """A reader finds the old file or the new one, never a part. `durable` waits for the disk."""
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("wb") as file:
            file.write(content)
            if durable:
                file.flush()
                os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from None
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


def write_json(path: Path, document: dict[str, Any]) -> None:
    write_atomically(path, json.dumps(document, indent=1, allow_nan=False).encode() + b"\n")


def read_json(path: Path, kind: str, version: int) -> dict[str, Any]:
    try:
        # From bytes, so that a byte-order mark or UTF-16 left by an editor is understood.
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{path} is damaged: {error}") from None
    return checked_format(document, path, kind, version)


def stamped(kind: str, version: int, /, **content: Any) -> dict[str, Any]:
    from aoi_gym import __version__

    header = {"format": f"aoi-gym {kind}", "format_version": version}
    return {**header, "package_version": __version__, **content}


def checked_format(document: Any, path: Path, kind: str, version: int) -> dict[str, Any]:
    if not isinstance(document, dict) or document.get("format") != f"aoi-gym {kind}":
        raise InputError(f"{path} is not an aoi-gym {kind} file")
    found = document.get("format_version")
    if type(found) is not int or found < 1:
        raise InputError(f"{path} is damaged: its format_version is {shown(found)}")
    if found > version:
        raise InputError(
            f"{path} has format version {found}, newer than the {version} that this aoi-gym "
            "reads; upgrade aoi-gym"
        )
    return document


@contextlib.contextmanager
def blaming(path: Path) -> Iterator[None]:
    """Report content that lacks a field, or has one of the wrong kind, as a damaged file."""
    try:
        yield
    except KeyError as error:
        raise InputError(f"{path} is damaged: it lacks {error}") from None
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged: {error}") from None
