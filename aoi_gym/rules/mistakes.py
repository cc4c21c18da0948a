"""Says what is wrong with a rule in a sentence, with the line that it is on."""

import difflib
import linecache
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import numpy as np

from aoi_gym.engine.each_user import NoProbabilityError
from aoi_gym.engine.program import PolicyState
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import LEVELS, Level
from aoi_gym.rules.strict import UnlikePythonError
from aoi_gym.rules.user import plain_users, user_type
from aoi_gym.support.errors import InputError

Function = Callable[..., Any]
_OUR_FOLDERS = {"numba", "numpy", "aoi_gym"}
_ALLOWED = "A rule may use numbers, math, NumPy and plain functions"


def not_compilable(function: Function, level: Level, error: Exception) -> InputError:
    text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
    places = re.findall(r'File "(.*?)", line (\d+)|Raised from (\S+):(\d+)', text)
    file, line = function.__code__.co_filename, function.__code__.co_firstlineno
    if own := [(a or c, int(b or d)) for a, b, c, d in places if _is_users(a or c)]:
        # Numba writes a path relative to the working folder, which a notebook's cell does not have.
        file, line = file if file.endswith(own[0][0].lstrip("./")) else own[0][0], own[0][1]
    if field := re.search(r"Unknown attribute '(\w+)' of type User", text):
        return _error(function, file, line, _unknown_field(field[1], level))
    if unusable := re.search(r"Unusable<(.*?)>", text):
        return _error(function, file, line, unusable[1])
    if field := re.search(r"No definition for lowering User\(.*\)\.(\w+) =", text):
        problem = f"sets {field[1]}, but only the items of user.memory can be set"
        return _error(function, file, line, problem)
    said = [
        each.strip() for each in text.splitlines() if each.strip() and "mode pipeline" not in each
    ]
    call = next((each.lstrip("> ") for each in said if each.startswith(">>>")), None)
    cause = f"there is no {call}" if call else said[0] if said else type(error).__name__
    return _error(
        function,
        file,
        line,
        f"cannot be compiled: {cause[:160].rstrip('.')}. {_ALLOWED}",
    )


def no_number(function: Function, returned: Any) -> InputError:
    what = (
        "can end without a value"
        if "none" in str(returned).lower() or "Optional" in str(returned)
        else f"returns {returned}"
    )
    code = function.__code__
    last = max(line for _, _, line in code.co_lines() if line)
    return _at(
        function, code, last, f"{what}, and must return a probability from 0 to 1, True or False"
    )


def explained_failure(
    function: Function, level: Level, values: tuple[Any, ...]
) -> Callable[[Exception, Channel, PolicyState], Exception]:
    """A kernel keeps no traceback, so the call that failed is made again in Python."""

    def explain(error: Exception, channel: Channel, policy: PolicyState) -> Exception:
        if isinstance(error, UnlikePythonError):
            reason, file, line = error.args
            return _error(function, file, line, reason)
        if policy.asking[0] < 0:
            return error
        problem = f"raises {type(error).__name__}: {error}"
        if isinstance(error, NoProbabilityError):
            answer = policy.probabilities[policy.asking[0]]
            problem = f"returns {answer:g}, which is no probability from 0 to 1"
        elif isinstance(error, IndexError):
            sizes = f"memory={policy.memory.shape[1]} and history={channel.state.gaps.shape[1]}"
            problem = f"indexes past the end of an array. It is declared with {sizes}"
        (user,) = plain_users(channel, policy, level, policy.asking)
        return _error(function, *_last_line_run(function, user, values), problem)

    return explain


def raises_only_in_python(function: Function, error: Exception, user: Any) -> InputError:
    problem = f"raises {type(error).__name__} in Python, though not when compiled: {error}"
    file, line = _innermost_own_line(error) or _first_line(function)
    return _error(function, file, line, f"{problem}. {_state_of(user)}")


def differs(
    function: Function,
    values: tuple[Any, ...],
    user: Any,
    column: int,
    plain: float,
    compiled: float,
) -> InputError:
    """`column` is 0 for the answer, and then counts through the memory."""
    what = f"leaves {plain:g} in user.memory[{column - 1}]" if column else f"returns {plain:g}"
    problem = f"{what} in Python, but {compiled:g} when compiled. {_state_of(user)}"
    place = _last_line_run(function, user, values, column - 1 if column else None)
    return _error(function, *place, problem)


def _state_of(user: Any) -> str:
    names = [
        name for name in ("since_attempt", "age", "packet_age", "heard") if name in user._fields
    ]
    counts = ", ".join(f"{name}={getattr(user, name)}" for name in names)
    return f"The user had {counts}"


def _last_line_run(
    function: Function, user: Any, values: tuple[Any, ...], changing: int | None = None
) -> tuple[str, int]:
    """Of a call in Python: where it fails, or last changes that item of its memory, or returns."""
    previous, running = sys.gettrace(), _first_line(function)
    returned_at = changed_at = None
    item = None if changing is None else user.memory[changing]

    def watch(frame: FrameType, event: str, value: Any) -> Any:
        nonlocal running, returned_at, changed_at, item
        if changing is not None and user.memory[changing] != item:
            changed_at, item = running, user.memory[changing]
        if _is_users(frame.f_code.co_filename):
            running = frame.f_code.co_filename, frame.f_lineno
        if event == "return" and frame.f_code is function.__code__:
            returned_at = running
        return watch

    sys.settrace(watch)
    try:
        with np.errstate(all="ignore"):
            function(user, *values)
    except Exception as error:
        return _innermost_own_line(error) or running
    finally:
        sys.settrace(previous)
    return changed_at or returned_at or running


def _innermost_own_line(error: Exception) -> tuple[str, int] | None:
    frames = [at for at in traceback.extract_tb(error.__traceback__) if _is_users(at.filename)]
    return (frames[-1].filename, frames[-1].lineno or 0) if frames else None


def _first_line(function: Function) -> tuple[str, int]:
    return function.__code__.co_filename, function.__code__.co_firstlineno


def _is_users(file: str) -> bool:
    """A rule and its helpers may be installed, so this leaves out only what compiles them."""
    folders = Path(file).parts[:-1]
    is_standard = file.startswith(sysconfig.get_path("stdlib")) and "site-packages" not in folders
    return _OUR_FOLDERS.isdisjoint(folders) and not is_standard and not file.startswith("<frozen")


def _unknown_field(name: str, level: Level) -> str:
    if needed := next((other for other in LEVELS.values() if name in other.knows), None):
        return (
            f"reads {name}, which takes feedback={needed.name!r}, but its level is {level.name!r}"
        )
    fields = user_type(level)._fields
    close = difflib.get_close_matches(name, fields, n=1)
    hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(fields)}"
    return f"reads {name}, which a user does not have. {hint}"


def _at(function: Function, code: CodeType, line: int, problem: str) -> InputError:
    return _error(function, code.co_filename, line, problem)


def _error(function: Function, file: str, line: int, problem: str) -> InputError:
    linecache.checkcache(file)
    source = linecache.getline(file, line).strip()
    return InputError(
        f"rule {function.__name__} {problem}\n  {file}, line {line}: {source}".rstrip(": ")
    )
