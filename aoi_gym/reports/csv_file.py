"""Rows as CSV."""

import csv
import io
import json
from pathlib import Path
from typing import Any

from aoi_gym.support.files import write_atomically


def write_csv(path: Path, rows: list[dict[str, Any]]) -> None:
    flat = [_flattened(row) for row in rows]
    writer = csv.DictWriter(text := io.StringIO(), list(flat[0]) if flat else [])
    writer.writeheader()
    writer.writerows(flat)
    write_atomically(path, text.getvalue().encode(errors="backslashreplace"))


def _flattened(row: dict[str, Any]) -> dict[str, Any]:
    flat = {}
    for name, value in row.items():
        if name == "run_objectives":  # thousands of them would not fit a spreadsheet's cell
            continue
        if name.endswith("ci95"):
            flat[f"{name}_low"], flat[f"{name}_high"] = value or (None, None)
        elif isinstance(value, dict | list):  # a spreadsheet would take 4/1 for a date
            flat[name] = json.dumps(value, ensure_ascii=False)
        elif isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@")):
            flat[name] = f"'{value}"  # or a spreadsheet would run it as a formula
        else:
            flat[name] = value
    return flat
