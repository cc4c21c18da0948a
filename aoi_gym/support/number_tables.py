"""Reads a table of numbers from a CSV file, as people and spreadsheets save it."""

import csv
import re

import numpy as np

from aoi_gym.support.arrays import Floats
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_path

#: A spreadsheet's error, such as #N/A or #REF!, is a cell and no comment.
_SKIPPED = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?]|#+\s*[,;\t])|sep=|$)")
_WORDS = {"true": 1.0, "false": 0.0}


def read_numbers(path: PathLike) -> Floats:
    """Titles and names above it, empty rows, and lines that start with # are skipped."""
    file = as_path("the CSV file", path)
    try:
        content = file.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read {file}: {error.strerror}") from None
    is_wide = content.startswith((b"\xff\xfe", b"\xfe\xff"))
    lines = content.decode("utf-16" if is_wide else "utf-8-sig", "replace").splitlines()
    rows = _cells({at: x for at, x in enumerate(lines, 1) if not _SKIPPED.match(x)})
    for line, cells in list(rows.items()):
        if any(_number(cell) is not None for cell in cells):
            break
        del rows[line]
    if not rows:
        raise InputError(f"{file} holds no numbers")
    width = len(next(iter(rows.values())))
    for line, cells in rows.items():
        if len(cells) != width:
            raise InputError(f"{file}, line {line}: expected {width} values, got {len(cells)}")
        for cell in cells:
            if _number(cell) is None:
                raise InputError(f"{file}, line {line}: {cell!r} is no number")
    return np.array([[_number(cell) for cell in cells] for cells in rows.values()])


def _cells(lines: dict[int, str]) -> dict[int, list[str]]:
    """By the line's number. Where commas are decimal, semicolons or tabs part the values."""
    last = next(reversed(lines.values()), "")
    delimiter = next((each for each in ";\t," if each in last), " " if " " in last.strip() else ",")
    rows = {}
    for line, text in lines.items():
        (cells,) = csv.reader([text.rstrip()], delimiter=delimiter, skipinitialspace=True)
        cells = [cell.strip() for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows[line] = cells
    return rows


def _number(cell: str) -> float | None:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _WORDS.get(cell.lower())
