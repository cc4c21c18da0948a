"""Says what is wrong with a rule in a sentence, with the line that it is on."""

import difflib
import linecache
import re
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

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
    return _at(function, code, last, f"{what}, and must return a chance from 0 to 1, True or False")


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
            problem = f"returns {answer:g}, which is no chance from 0 to 1"
        elif isinstance(error, IndexError):
            sizes = f"memory={policy.memory.shape[1]} and history={channel.state.gaps.shape[1]}"
            problem = f"indexes past the end of an array. It is declared with {sizes}"
        (user,) = plain_users(channel, policy, level, policy.asking)
        return _error(function, *_last_line_run(function, user, values), problem)

    return explain


def _last_line_run(function: Function, user: Any, values: tuple[Any, ...]) -> tuple[str, int]:
    code, previous = function.__code__, sys.getprofile()
    line = code.co_firstlineno

    def watch(frame: FrameType, event: str, value: Any) -> None:
        nonlocal line
        if event == "return" and frame.f_code is code:
            line = frame.f_lineno

    sys.setprofile(watch)
    try:
        function(user, *values)
    except Exception as error:
        own = [at for at in traceback.extract_tb(error.__traceback__)[1:] if _is_users(at.filename)]
        if own:
            return own[-1].filename, own[-1].lineno or line
    finally:
        sys.setprofile(previous)
    return code.co_filename, line


def _is_users(file: str) -> bool:
    """A rule and its helpers may be installed, so this leaves out only what compiles them."""
    return _OUR_FOLDERS.isdisjoint(Path(file).parts[:-1])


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
