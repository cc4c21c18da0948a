"""Results as tables: for files, and for the terminal in ASCII, which any console can show."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from statistics import mode

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from aoi_gym.model.fields import sort_key, spelt
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import symbol_of
from aoi_gym.reports.scores import Score, by_policy, grouped, rank_of, ranked, swept_fields
from aoi_gym.reports.text_tables import Bold, TextTable, write_tables
from aoi_gym.scoring.reference import ratio_to_analytic
from aoi_gym.scoring.result import Result

_MOST_CLASSES = 8
GROUP_HEADINGS = ["mix", "group", "users", "mean age", "cost", "throughput"]
_HOW_TO_READ = """Lower F is better. Ranks are within a level, and = marks a tie.
ratio is F over that of analytic."""


def number(value: float | None, digits: int = 5) -> str:
    if value is None or not math.isfinite(value):
        return "-"
    if value >= 1e6:
        return f"{value:.{min(digits - 1, 3)}e}"
    return f"{value:.0f}" if value >= 10 ** (digits - 1) else f"{value:#.{digits}g}"


def _ratio(value: float | None) -> str:
    return f"{value:.3f}" if value and 0.01 <= value < 1000 else number(value, 2)


def new_table(first: str, *numbers: str) -> Table:
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    table.add_column(first, no_wrap=True)
    for heading in numbers:
        table.add_column(heading, justify="right", no_wrap=True)
    return table


def print_table(console: Console, table: Table) -> None:
    """At its natural width: a narrow terminal must not cut digits off."""
    table.width = console.measure(table, options=console.options.update_width(10_000)).maximum
    console.print(table, crop=False, width=table.width)


def print_scores(console: Console, scores: Sequence[Score], details: bool) -> None:
    for scenario, group in grouped(scores, lambda result: result.scenario).items():
        rows, first = ranked(group), group[0].result
        runs, slots = mode((result.runs, result.slots) for _, result in rows)
        method = f"{runs} runs of {slots:,} slots, seed {first.seed}"
        console.print(Text.assemble((str(scenario), "bold"), f"   ({method})"))
        table = new_table("policy", "rank", "F", "95% CI", "ratio", *part_names(first), "exact F")
        table.columns[1].justify = "left"
        for level, members in grouped(rows, lambda result: result.feedback).items():
            table.add_row(Text(f"feedback: {level}", "bold cyan"))
            for label, result in members:
                table.add_row(Text(f"  {label}"), rank_of(result, members), *score_cells(result))
        if (bound := first.lower_bound) is not None:
            ratio = _ratio(ratio_to_analytic(scenario, bound))
            table.add_row(Text("lower bound", "bold cyan"), "", number(bound), "", ratio)
        print_table(console, table)
        if mixes := [score for score in rows if score.result.groups]:
            console.print()
            groups = new_table(*GROUP_HEADINGS)
            groups.columns[1].justify = "left"
            for cells in group_rows(mixes):
                groups.add_row(*map(Text, cells))
            print_table(console, groups)
        if details:
            _print_details(console, rows)
        for label, result in rows:
            if result.note:
                console.print(Text(f"{label}: {result.note}", "yellow"), soft_wrap=False)
        console.print()
    console.print(_HOW_TO_READ)


def group_rows(scores: Sequence[Score]) -> list[list[str]]:
    """Under `GROUP_HEADINGS`, a row for each group of each mix."""
    return [
        [
            "" if place else label,
            group["policy"],
            str(group["users"]),
            *(number(group[name], 4) for name in ("mean_age", "cost", "throughput")),
        ]
        for label, result in scores
        for place, group in enumerate(result.groups)
    ]


def part_names(result: Result) -> list[str]:
    return ["active", "passive", "price"] if result.price else ["active", "passive"]


def score_cells(result: Result, plus_minus: str = "+/-") -> list[str]:
    if not result.converged:
        return ["not converged", "", "", *("" for _ in part_names(result)), number(result.exact)]
    parts = {"active": result.active, "passive": result.passive, "price": result.price_part}
    margin = result.ci95[1] - result.objective
    return [
        number(result.objective),
        f"{plus_minus}{number(margin, 2)}" if math.isfinite(margin) else "-",
        _ratio(result.ratio),
        *(number(parts[name]) for name in part_names(result)),
        number(result.exact),
    ]


def _print_details(console: Console, rows: Sequence[Score]) -> None:
    limit = f"P(>{rows[0].result.age_limit})"
    tables = {
        kind: new_table(f"{kind} age", "mean", "peak", "p95", "p99", limit)
        for kind in ("active", "passive")
    }
    shares = ("throughput", "attempts", "collision_share", "idle_share", "fairness")
    traffic = new_table("channel", *(name.removesuffix("_share") for name in shares), "parameters")
    for label, result in rows:
        values = vars(result)
        for kind, table in tables.items():
            means = [number(values[f"{kind}_{name}"], 4) for name in ("mean", "peak")]
            tails = [str(values[f"{kind}_{name}"]) for name in ("p95", "p99")]
            table.add_row(Text(label), *means, *tails, f"{values[f'{kind}_exceed']:.2g}")
        params = " ".join(
            f"{key}={value:.4g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in result.params.items()
        )
        traffic.add_row(Text(label), *(f"{values[name]:.3f}" for name in shares), Text(params))
    classes = [] if rows[0].result.scenario.has_equal_users else [_class_table(rows)]
    for table in (*tables.values(), traffic, *classes):
        console.print()
        print_table(console, table)


def _class_table(rows: Sequence[Score]) -> Table:
    names = list(rows[0].result.classes[0])
    table = new_table("one user, by class", *(name.replace("_", " ") for name in names))
    for label, result in rows:
        for place, values in enumerate(result.classes[:_MOST_CLASSES]):
            table.add_row(Text("" if place else label), *(f"{values[name]:.4g}" for name in names))
        if len(result.classes) > _MOST_CLASSES:
            table.add_row(f"  and {len(result.classes) - _MOST_CLASSES:,} more in --json")
    return table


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
