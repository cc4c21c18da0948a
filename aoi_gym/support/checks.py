"""Input checks, and the errors that the command line reports in one line.

Every refusal names the argument, the value and what is allowed.
"""

import difflib
import importlib.util
import math
import numbers
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array, Ints


class InputError(ValueError):
    """Something the caller passed cannot be used. It is a `ValueError` that names the cause.

    Examples:
        >>> import aoi_gym
        >>> try:
        ...     aoi_gym.Scenario(w=2)
        ... except aoi_gym.InputError as error:
        ...     print(error)
        w must be a number at least 0 and at most 1, got 2
    """


class UnknownArgumentError(InputError, TypeError):
    """Also Python's own kind of error, after which TorchRL tries again without the argument."""


class LeftOutError(InputError):
    """A built-in policy does not exist in this scenario, which in a sweep is no failure."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


class WorkFailedError(RuntimeError):
    """The input was fine, but the work could not be finished."""


class ClusterLostError(WorkFailedError):
    """The scheduler went away in the middle of the work."""


def described(error: BaseException) -> str:
    """Our own messages stand alone; anyone else's need their type."""
    ours = isinstance(error, InputError | MissingExtraError | WorkFailedError)
    return str(error) if ours else f"{type(error).__name__}: {error}"


MAX_SEED = 2**63 - 1


def _is_number(value: object) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def shown(value: object) -> str:
    """The value as a message quotes it: short, and without NumPy's wrapping."""
    text = str(value) if _is_number(value) else repr(value)
    return text if len(text) <= 80 else f"{text[:77]}..."


def in_words(names: Sequence[str], last_joint: str) -> str:
    """As in "a, b and c"."""
    return f"{', '.join(names[:-1])} {last_joint} {names[-1]}" if names[1:] else "".join(names)


def whole(name: str, value: object, low: int, high: int) -> int:
    number: float = value if _is_number(value) else math.nan  # type: ignore[assignment]
    if not (low <= number <= high and number == int(number)):
        raise InputError(
            f"{name} must be a whole number from {low:,} to {high:,}, got {shown(value)}"
        )
    return int(number)


def real(
    name: str, value: object, low: float, high: float, *, above: bool = False, below: bool = False
) -> float:
    """A number in [low, high]; `above` and `below` exclude the ends."""
    number: float = value if _is_number(value) else math.nan  # type: ignore[assignment]
    if not low <= number <= high or (above and number == low) or (below and number == high):
        start = f"{'above' if above else 'at least'} {low:g}"
        end = f"{'below' if below else 'at most'} {high:g}"
        raise InputError(f"{name} must be a number {start} and {end}, got {shown(value)}")
    return float(number) + 0.0  # -0.0 becomes 0.0


def seed_value(value: object) -> int:
    return whole("seed", value, 0, MAX_SEED)


def choice(name: str, value: object, allowed: Iterable[str]) -> str:
    """The allowed word that `value` spells, whatever its letter case, spaces and dashes."""
    words = {folded(word): word for word in allowed}
    typed = folded(str(value))
    if isinstance(value, str) and typed in words:
        return words[typed]
    hint, listed = suggestion(typed, words.values()), ", ".join(words.values()) or "none"
    raise InputError(f"unknown {name} {shown(value)}.{hint} Allowed: {listed}")


def suggestion(typed: str, allowed: Iterable[str]) -> str:
    words = {folded(word): word for word in allowed}
    close = difflib.get_close_matches(folded(typed), words, n=1)
    return f" Did you mean {words[close[0]]!r}?" if close else ""


def folded(word: str) -> str:
    return word.strip().lower().replace("_", "-")


def number_or_text(text: str) -> int | float | str:
    """What a user typed, as the number or the truth value it spells, if it spells one."""
    for kind in (int, float):
        try:
            return kind(text)
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise MissingExtraError(
                f"this needs {module}, which is not installed. "
                f'In the aoi-gym checkout, run: pip install ".[{extra}]"'
            )


def numeric(name: str, values: Any, shape: tuple[int, ...]) -> Array:
    try:
        array = np.asarray(values)
    except (ValueError, TypeError):
        array = np.asarray(None)
    if array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be numbers of shape {shape}, got {shown(values)}")
    if array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, got shape {array.shape}")
    return array


def whole_numbers(name: str, values: Any, shape: tuple[int, ...], low: int, high: int) -> Ints:
    array = numeric(name, values, shape)
    if array.dtype.kind != "f" and array.size <= 16:  # here Python is quicker than NumPy
        listed = array.tolist() if array.ndim == 1 else array.ravel().tolist()
        if low <= min(listed) and max(listed) <= high:
            return array.astype(np.int64, order="C")
    allowed = (array >= low) & (array <= high)
    if array.dtype.kind == "f":
        allowed &= array == np.floor(array)
    if not allowed.all():
        wanted = "0 or 1" if (low, high) == (0, 1) else f"whole numbers from {low} to {high:,}"
        raise InputError(f"{name} must hold only {wanted}, got {array[~allowed].flat[0]}")
    return array.astype(np.int64, order="C")
