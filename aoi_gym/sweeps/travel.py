"""How a task travels to a worker, and its result or its error back."""

import sys
import types
from pathlib import Path
from typing import Any

import cloudpickle

from aoi_gym.policies.contents import is_library_file
from aoi_gym.support.errors import InputError, LeftOutError, WorkFailedError, described

#: When each of the user's files was written, as this worker first had it loaded.
_written_at: dict[Path, int] = {}


def packed(task: tuple[Any, ...]) -> bytes:
    """The user's modules go by value: under their names a worker may hold other code."""
    registered = cloudpickle.list_registry_pickle_by_value()
    modules = [each for name, each in _users_modules().items() if name not in registered]
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        pickled: bytes = cloudpickle.dumps(task)
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return pickled


def run_packed(task: bytes) -> bytes:
    """Another's error may not survive pickling, so it returns as ours, with the same words."""
    _forget_edited_modules()
    try:
        function, *arguments = cloudpickle.loads(task)
        result: bytes = cloudpickle.dumps(function(*arguments))
    except SystemExit as stop:
        raise RuntimeError(f"the task called sys.exit({stop.code!r})") from None
    except Exception as error:
        kinds = (kind for kind in (LeftOutError, InputError) if isinstance(error, kind))
        raise next(kinds, WorkFailedError)(described(error)) from None
    finally:
        _forget_edited_modules()
    return result


def _forget_edited_modules() -> None:
    """For those that a policy imports only when it runs, on a worker that lives long."""
    for name, module in _users_modules().items():
        file = Path(str(module.__file__))
        written_at = file.stat().st_mtime_ns if file.exists() else 0
        if _written_at.setdefault(file, written_at) != written_at:
            del _written_at[file]
            sys.modules.pop(name, None)


def _users_modules() -> dict[str, types.ModuleType]:
    found = {}
    for name, module in list(sys.modules.items()):
        own = getattr(module, "__dict__", {})
        file, is_ours = own.get("__file__"), name.partition(".")[0] in ("aoi_gym", "__main__")
        is_source = isinstance(file, str) and file.endswith(".py") and own.get("__name__") == name
        if is_source and not is_ours and not is_library_file(file):
            found[name] = module
    return found
