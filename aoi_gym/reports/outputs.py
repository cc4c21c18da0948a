"""The files that are written from a sweep's or a suite's results."""

from collections.abc import Sequence
from pathlib import Path
from statistics import fmean
from typing import Any

from aoi_gym.model.levels import LEVELS
from aoi_gym.reports.figures import write_panels
from aoi_gym.reports.plots import draw_age_by_size, write_plots
from aoi_gym.reports.scores import Score, grouped, rank_of, ranked
from aoi_gym.reports.tables import (
    GROUP_HEADINGS,
    group_rows,
    part_names,
    score_cells,
    write_table_against,
)
from aoi_gym.reports.text_tables import TextTable, write_tables

Row = dict[str, Any]


def write_outputs(
    folder: Path, scores: Sequence[Score], plotted: Sequence[Score], column: bool = False
) -> list[Path]:
    """Tables of `scores`, and figures of `plotted`."""
    headings = ["policy", "feedback", "F", "95% CI", "ratio"]
    tables = [
        TextTable(
            str(scenario),
            [*headings, *part_names(group[0].result), "exact F", "rank"],
            [
                [label, result.feedback, *score_cells(result, "±"), rank_of(result, group)]
                for label, result in ranked(group)
            ],
            worded=2,
        )
        for scenario, group in grouped(scores, lambda result: result.scenario).items()
    ]
    mixes = [score for score in scores if score.result.groups]
    tables += [
        TextTable(f"One user of each group, at {scenario}", GROUP_HEADINGS, group_rows(group), 2)
        for scenario, group in grouped(mixes, lambda result: result.scenario).items()
    ]
    written = write_tables(folder / "results", tables)
    return [*written, *write_table_against(folder, scores), *write_plots(folder, plotted, column)]


def write_suite_outputs(
    folder: Path, tasks: list[Row], summary: list[Row], scores: Sequence[Score]
) -> list[Path]:
    """Its tables, and where sizes vary the mean age at each."""
    written = write_tables(folder / "suite", suite_tables(tasks, summary))
    if varying := [each for each in scores if each.result.smallest and not each.result.groups]:
        by_scenario = grouped(varying, lambda result: str(result.scenario))
        written += write_panels(folder / "age_vs_size", by_scenario, (draw_age_by_size,))
    return written


def suite_tables(tasks: list[Row], summary: list[Row]) -> list[TextTable]:
    tables = []
    for level in LEVELS:
        ranked = sorted(
            (row for row in summary if row["level"] == level), key=lambda row: -row["score"]
        )
        names = list(
            dict.fromkeys(row["task"] for row in tasks if row["task"].startswith(f"{level}/"))
        )
        rows = [
            [
                mean["policy"],
                f"{mean['score']:.3f}",
                "{:.3f} to {:.3f}".format(*mean["ci95"]),
                *(_cell(tasks, mean["policy"], name) for name in names),
            ]
            for mean in ranked
        ]
        if rows:
            headings = [
                "policy",
                "mean",
                "95% interval",
                *(name.partition("/")[2] for name in names),
            ]
            version = ranked[0]["suite_version"]
            title = "The open track" if version == "open" else f"Suite {version}"
            tables.append(TextTable(f"{title}, feedback {level}", headings, rows))
    return tables


def _cell(tasks: list[Row], policy: str, task: str) -> str:
    runs = [row for row in tasks if (row["policy"], row["task"]) == (policy, task)]
    unscored = [row["status"] for row in runs if row["status"] != "scored"]
    if len(unscored) == len(runs):
        return str(unscored[0])
    mean = f"{fmean(row['score'] for row in runs):.3f}"
    return f"{mean} ({len(unscored)} {unscored[0]})" if unscored else mean
