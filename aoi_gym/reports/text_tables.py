"""Tables as Markdown, LaTeX and CSV. Whatever a cell holds stays text."""

import csv
import io
import json
import re
import unicodedata
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from aoi_gym.support.files import write_atomically

_LATEX = {
    **{char: f"\\{char}" for char in "#$%&_{}"},
    **{char: f"{{{char}}}" for char in "[]*-`'!?"},  # or they could join a command or a ligature
    "\\": r"\textbackslash{}",
    "^": r"\textasciicircum{}",
    "~": r"\textasciitilde{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    "±": r"$\pm$",
}
_ACCENTS = dict(zip("\u0300\u0301\u0302\u0303\u0308\u0327\u030a\u030c", "`'^~\"crv", strict=True))


class Bold(str):
    """A cell in bold."""


@dataclass(frozen=True)
class TextTable:
    title: str
    headings: list[str]
    rows: list[list[str]]
    #: How many columns, from the left, hold words and not numbers.
    worded: int = 1

    def markdown(self) -> str:
        rule = ["---" if place < self.worded else "---:" for place in range(len(self.headings))]
        lines = [
            list(map(_markdown, self.headings)),
            rule,
            *(list(map(_markdown, row)) for row in self.rows),
        ]
        return f"**{_markdown(self.title)}**\n\n" + "".join(
            f"| {' | '.join(line)} |\n" for line in lines
        )

    def latex(self) -> str:
        """It needs no package, so it can be `\\input` anywhere."""
        columns = "l" * self.worded + "r" * (len(self.headings) - self.worded)
        head, *body = (" & ".join(map(_latex, row)) + r" \\" for row in (self.headings, *self.rows))
        title = rf"\multicolumn{{{len(columns)}}}{{l}}{{{_latex(self.title)}}} \\"
        lines = [rf"\begin{{tabular}}{{{columns}}}", title, r"\hline", head, r"\hline", *body]
        return "\n".join([*lines, r"\hline", r"\end{tabular}", ""])


def write_tables(stem: Path, tables: list[TextTable]) -> list[Path]:
    texts = {
        stem.with_suffix(".md"): "\n".join(table.markdown() for table in tables),
        stem.with_suffix(".tex"): "\n\\bigskip\n\n".join(table.latex() for table in tables),
    }
    for path, text in texts.items():
        write_atomically(path, text.encode(errors="backslashreplace"))
    return list(texts)


def _markdown(text: str) -> str:
    if isinstance(text, Bold):
        return f"**{_markdown(str(text))}**"
    return re.sub(r"([\\`*_\[\]<>|~$&#])", r"\\\1", " ".join(text.split()))


def _latex(text: str) -> str:
    if isinstance(text, Bold):
        return rf"\textbf{{{_latex(str(text))}}}"
    parts: list[str] = []
    for char in unicodedata.normalize("NFD", " ".join(text.split())):
        if char in _ACCENTS and parts and parts[-1].isalpha():
            parts[-1] = f"\\{_ACCENTS[char]}{{{parts[-1]}}}"
        else:  # plain LaTeX stops at a character that it has no glyph for
            parts.append(
                _LATEX.get(char) or (char if " " <= char <= "~" else f"(U+{ord(char):04X})")
            )
    return "".join(parts)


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
