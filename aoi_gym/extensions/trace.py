"""Recorded losses, and their CSV file as people and spreadsheets save it."""

import os
import re
from typing import Any

import numpy as np

from aoi_gym.extensions.base import Extension
from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import InputError
from aoi_gym.support.files import PathLike, as_path
from aoi_gym.support.user import ExtensionUser


class Trace(Extension):
    """Replays losses in a loop. Each run starts at a random row.

    Args:
        losses: A row for each slot and a column for each user, with 1 where a packet is lost and
            0 where not. It is an array, or the path of a CSV file.
    """

    def __init__(self, losses: Any) -> None:
        is_file = isinstance(losses, str | os.PathLike)
        self.losses = read_flags(losses) if is_file else losses

    def check(self, scenario: Any) -> None:
        shape = np.shape(self.losses)
        if len(shape) != 2 or not shape[0] or shape[1] != scenario.n_users:
            raise InputError(
                f"trace needs a row for each slot and {scenario.n_users} columns, one for each "
                f"user, got shape {shape}"
            )
        if not np.isin(self.losses, (0, 1)).all():
            raise InputError("trace must hold only 1 for a loss, and 0 for none")

    def loses(self, user: ExtensionUser) -> bool:
        row = (int(user.run_draw * len(self.losses)) + user.slot) % len(self.losses)
        return bool(self.losses[row, user.cluster * user.cluster_size + user.index])


_FLAG = re.compile(r"([01])(?:[.,]0*)?|(true)|false", re.IGNORECASE)
#: A first row of these is a slot whose values are missing, and no header.
_VALUE = re.compile(r"[-+.,\d]+(e[-+]?\d+)?|true|false|nan?|n/a|null|none|#.*", re.IGNORECASE)


def read_flags(path: PathLike) -> Array:
    """A row for each slot. It skips a title, a header, and a first column that counts the slots."""
    file = as_path("the CSV file", path)
    try:
        lines = file.read_text("utf-8-sig").rstrip().split("\n")
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{file} is not UTF-8 text. Save it as 'CSV UTF-8'") from None
    separator = next((each for each in ";\t,|" if each in "".join(lines[-2:])), None)
    first = next((at for at, x in enumerate(lines) if _is_data(x, separator)), len(lines))
    while first and separator and separator in lines[first - 1] and _is_blank(lines[first - 1]):
        first -= 1  # a slot whose values are missing, unless a header follows it
    lines, numbers = lines[first:], range(first + 1, len(lines) + 1)
    if not lines:
        raise InputError(f"{file} holds no row of numbers")
    if _counts_slots(lines, separator):
        start = int(_cells(lines[0], separator)[0])
        for place, line in enumerate(lines):
            counter, _, lines[place] = line.strip().partition(separator or " ")
            if counter.strip(' "') != str(start + place):
                raise InputError(f"{file}, line {numbers[place]}: expected slot {start + place}")
    width, parsed = len(_cells(lines[0], separator)), {}
    for number, line in zip(numbers, lines, strict=True):
        if line not in parsed:  # a long trace repeats a few rows
            parsed[line] = _flags(_cells(line, separator), width, f"{file}, line {number}")
    return np.frombuffer(b"".join(map(parsed.__getitem__, lines)), np.uint8).reshape(-1, width)


def _cells(line: str, separator: str | None) -> list[str]:
    return [cell.strip(' \t"') for cell in line.strip().rstrip(separator).split(separator)]


def _is_blank(line: str) -> bool:
    return not line.strip(' \t",;|')


def _is_data(line: str, separator: str | None) -> bool:
    cells = _cells(line, separator)
    if not any(cells):
        return False
    if line.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?])", line):
        return False
    # pandas names its columns 0, 1, 2, and leaves the name of its index empty.
    names = cells[1:] if not cells[0] else cells
    if len(cells) > 2 and names == list(map(str, range(len(names)))):
        return False
    return 2 * sum(bool(_VALUE.fullmatch(cell)) for cell in cells) >= len(cells)


def _counts_slots(lines: list[str], separator: str | None) -> bool:
    """Three rows tell a count from 0s and 1s."""
    firsts = [(_cells(line, separator) or [""])[0] for line in lines[:3]]
    if not all(map(str.isdecimal, firsts)) or len(_cells(lines[0], separator)) < 2:
        return False
    return int(firsts[-1]) > 1 and bool((np.diff(list(map(int, firsts))) == 1).all())


def _flags(cells: list[str], width: int, place: str) -> bytes:
    if not any(cells):
        raise InputError(f"{place}: it has no values, and a slot may not be left out")
    if len(cells) != width:
        raise InputError(f"{place}: expected {width} values, got {len(cells)}")
    flags = []
    for cell in cells:
        if not (found := _FLAG.fullmatch(re.sub(r"[eE]\+00$", "", cell))):
            raise InputError(f"{place}: {cell!r} is neither 1 for a loss nor 0 for none")
        flags.append(found[1] == "1" or bool(found[2]))
    return bytes(flags)
