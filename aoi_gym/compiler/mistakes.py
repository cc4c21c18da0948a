"""Says what is wrong with a rule or an extension in a sentence, with the line that it is on."""

import difflib
import dis
import linecache
import re
import sys
import sysconfig
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from types import CodeType, FrameType
from typing import Any

import numpy as np

from aoi_gym.compiler.freezing import code_in
from aoi_gym.compiler.strict import UnlikePythonError
from aoi_gym.support.checks import InputError

Place = tuple[str, int]

_OUR_FOLDERS = {"numba", "numpy", "aoi_gym"}
_TOLERANCE = 1e-9
_ALLOWED = "It may use numbers, math, NumPy and plain functions"


@dataclass(frozen=True)
class Subject:
    """A function of a user, as messages speak of it."""

    #: Such as "rule patient".
    label: str
    function: Callable[..., Any]
    #: That its author wrote.
    code: CodeType
    #: Empty if it has no answer.
    must_return: str
    #: What its user has, and why it lacks some others.
    fields: tuple[str, ...]
    withheld: dict[str, str]

    def error(self, problem: str, place: Place | None = None) -> InputError:
        file, line = place or self._first_line
        linecache.checkcache(file)
        source = linecache.getline(file, line).strip()
        return InputError(f"{self.label} {problem}\n  {file}, line {line}: {source}".rstrip(": "))

    def not_compilable(self, error: Exception) -> InputError:
        text = re.sub(r"\x1b\[[\d;]*m", "", str(error))
        places = re.findall(r'File "(.*?)", line (\d+)|Raised from (\S+):(\d+)', text)
        file, line = self._first_line
        if own := [(a or c, int(b or d)) for a, b, c, d in places if _is_users(a or c)]:
            # Numba's path is relative to the working folder, which a notebook's cell does not have.
            file, line = file if file.endswith(own[0][0].lstrip("./")) else own[0][0], own[0][1]
        return self.error(self._why_not_compilable(text, error), (file, line))

    def unknown_field(self, name: str) -> InputError:
        places = (
            (code.co_filename, step.positions.lineno or 0)
            for code in code_in(self.function)
            for step in dis.get_instructions(code)
            if step.argval == name and step.positions
        )
        return self.error(self._why_unknown(name), next(places, None))

    def no_number(self, returned: Any) -> InputError:
        has_no_value = "none" in str(returned).lower() or "Optional" in str(returned)
        what = "can end without a value" if has_no_value else f"returns {returned}"
        last = max(line for _, _, line in self.code.co_lines() if line)
        return self.error(
            f"{what}, and must return {self.must_return}", (self.code.co_filename, last)
        )

    def failure(
        self, error: Exception, arguments: tuple[Any, ...], problem: str = "", read: Any = None
    ) -> InputError:
        """A kernel keeps no traceback, so the call that failed is made again in Python.

        With `read`, the line is the last that changes what it gives.
        """
        if isinstance(error, UnlikePythonError):
            reason, file, line = error.args
            return self.error(reason, (file, line))
        problem = problem or f"raises {type(error).__name__}: {error}"
        return self.error(problem, self._last_line_run(arguments, read))

    def require_same(
        self,
        make_arguments: Callable[[], tuple[Any, ...]],
        answer: float | None,
        kept: dict[str, Any],
    ) -> None:
        """Refuses a function whose Python gives another answer than its compiled form gave.

        `kept` has what that left in each field of the user that it may change.
        """
        user, *others = make_arguments()
        try:
            with np.errstate(all="ignore"):
                plain = self.function(user, *others)
        except Exception as error:
            problem = f"raises {type(error).__name__} in Python, though not when compiled: {error}"
            raise self.error(f"{problem}. {_state_of(user)}", _innermost_own_line(error)) from None
        if answer is not None:
            plain = bool(plain) if isinstance(answer, bool) else plain
            if _differ(plain, answer):
                raise self._differs(make_arguments(), f"returns {plain:g}", answer)
        for name, compiled in kept.items():
            values, compiled = np.ravel(getattr(user, name)), np.ravel(compiled)
            for place in np.flatnonzero(_differ(values, compiled))[:1]:
                field = f"user.{name}{f'[{place}]' * np.ndim(getattr(user, name))}"
                what = f"leaves {values[place]:g} in {field}"
                raise self._differs(make_arguments(), what, compiled[place], (name, place))

    def _differs(
        self, arguments: tuple[Any, ...], what: str, compiled: float, item: Any = None
    ) -> InputError:
        """`item` is the field and the place in it that differs, unless the answer does."""
        problem = f"{what} in Python, but {compiled:g} when compiled. {_state_of(arguments[0])}"
        read = item and (lambda: np.ravel(getattr(arguments[0], item[0]))[item[1]])
        return self.error(problem, self._last_line_run(arguments, read))

    @property
    def _first_line(self) -> Place:
        return self.code.co_filename, self.code.co_firstlineno

    def _why_not_compilable(self, text: str, error: Exception) -> str:
        if unusable := re.search(r"Unusable<(.*?)>", text):
            return unusable[1]
        lines = [each.strip() for each in text.splitlines()]
        said = [each for each in lines if each and "mode pipeline" not in each]
        call = next((each.lstrip("> ") for each in said if each.startswith(">>>")), None)
        cause = f"there is no {call}" if call else said[0] if said else type(error).__name__
        return f"cannot be compiled: {cause[:160].rstrip('.')}. {_ALLOWED}"

    def _why_unknown(self, name: str) -> str:
        if name in self.withheld:
            return f"reads {name}, {self.withheld[name]}"
        close = difflib.get_close_matches(name, self.fields, n=1)
        hint = f"Did you mean {close[0]}?" if close else f"It has: {', '.join(self.fields)}"
        return f"reads {name}, which a user does not have. {hint}"

    def _last_line_run(
        self, arguments: tuple[Any, ...], read: Callable[[], float] | None = None
    ) -> Place:
        """Of a call in Python: where it fails, or last changes what `read` gives, or returns."""
        previous, running = sys.gettrace(), self._first_line
        returned_at = changed_at = None
        item = read() if read else None

        def watch(frame: FrameType, event: str, value: Any) -> Any:
            nonlocal running, returned_at, changed_at, item
            if read and read() != item:
                changed_at, item = running, read()
            code = frame.f_code
            if _is_users(code.co_filename):
                running = code.co_filename, frame.f_lineno
            if event == "return" and (code.co_filename, code.co_firstlineno) == self._first_line:
                returned_at = running
            return watch

        sys.settrace(watch)
        try:
            with np.errstate(all="ignore"):
                self.function(*arguments)
        except Exception as error:
            return _innermost_own_line(error) or running
        finally:
            sys.settrace(previous)
        return changed_at or returned_at or running


def _differ(plain: Any, compiled: Any) -> Any:
    return ~np.isclose(plain, compiled, _TOLERANCE, _TOLERANCE, equal_nan=True)


def _state_of(user: Any) -> str:
    names = [
        name for name in ("since_attempt", "age", "packet_age", "heard") if hasattr(user, name)
    ]
    return f"The user had {', '.join(f'{name}={getattr(user, name)}' for name in names)}"


def _innermost_own_line(error: Exception) -> Place | None:
    frames = [at for at in traceback.extract_tb(error.__traceback__) if _is_users(at.filename)]
    return (frames[-1].filename, frames[-1].lineno or 0) if frames else None


def _is_users(file: str) -> bool:
    """A rule and its helpers may be installed, so this leaves out only what compiles them."""
    folders = Path(file).parts[:-1]
    is_standard = file.startswith(sysconfig.get_path("stdlib")) and "site-packages" not in folders
    return _OUR_FOLDERS.isdisjoint(folders) and not is_standard and not file.startswith("<frozen")
