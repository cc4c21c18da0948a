"""One table of the policies against the field that was swept."""

import re
from collections.abc import Sequence
from pathlib import Path

from aoi_gym.model.levels import LEVELS
from aoi_gym.model.per_user import sort_key, spelt
from aoi_gym.model.scenario import symbol_of
from aoi_gym.reports.scores import Score, by_policy, rank_of, swept_fields
from aoi_gym.reports.tables import number
from aoi_gym.reports.text_tables import Bold, TextTable, write_tables
from aoi_gym.scoring.result import Result


def write_table_against(folder: Path, scores: Sequence[Score]) -> list[Path]:
    """If exactly one field was swept."""
    if len(swept := swept_fields(scores)) != 1:
        return []
    return write_tables(folder / f"table_vs_{symbol_of(swept[0])}", [_table(swept[0], scores)])


def _table(name: str, scores: Sequence[Score]) -> TextTable:
    """For scores that differ in this field alone. Each level's best in a column are in bold."""
    values = sorted({vars(result)[name] for _, result in scores}, key=sort_key)
    columns = [[each for each in scores if vars(each.result)[name] == x] for x in values]
    by_level = sorted(by_policy(scores, name).items(), key=_level_order)
    rows = []
    for label, results in by_level:
        hints = [re.search(r"it has the hint period=(\S*\d)", result.note) for result in results]
        periods = ", ".join(dict.fromkeys(found[1] for found in hints if found))
        words = [label + f" (hint: period {periods})" * bool(periods), results[0].feedback]
        rows.append([*words, *(_cell(label, column) for column in columns)])
    bounds = [column[0].result.lower_bound for column in columns]
    if any(bounds):
        rows.append(["lower bound", "", *(number(bound, 4) for bound in bounds)])
    headings = ["policy", "feedback", *(f"{symbol_of(name)}={spelt(x, 'g')}" for x in values)]
    return TextTable(f"F at {scores[0].result.scenario.described(name)}", headings, rows, 2)


def _level_order(series: tuple[str, list[Result]]) -> int:
    return list(LEVELS).index(series[1][0].feedback)


def _cell(label: str, column: list[Score]) -> str:
    result = dict(column).get(label)
    if result is None or not result.converged:
        return "-" if result is None else "not converged"
    text = f"{number(result.objective, 4)} ± {number(result.ci95[1] - result.objective, 2)}"
    has_rivals = sum(each.feedback == result.feedback for _, each in column) > 1
    return Bold(text) if has_rivals and rank_of(result, column) in ("1", "1=") else text
