"""Reading and writing files so that a crash, a full disk or a second writer loses nothing."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from pathlib import Path

from filelock import FileLock, Timeout

from aoi_gym.support.checks import InputError, shown

PathLike = str | os.PathLike[str]


def as_path(name: str, value: object) -> Path:
    if not isinstance(value, str | os.PathLike) or not str(value).strip():
        raise InputError(f"{name} must be a path, got {shown(value)}")
    return Path(value).expanduser()


def writable_folder(out: PathLike) -> Path:
    """Create the folder, before any work is spent."""
    folder = as_path("out", out)
    try:
        folder.mkdir(parents=True, exist_ok=True)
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
    except PermissionError as error:
        raise InputError(f"cannot write to the folder {folder}: {error.strerror}") from None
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
