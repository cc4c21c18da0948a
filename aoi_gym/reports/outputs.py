"""The files that are written from a sweep's or a suite's results."""

from collections.abc import Sequence
from pathlib import Path

from aoi_gym.reports.figures import write_panels
from aoi_gym.reports.plots import draw_age_by_size, write_plots
from aoi_gym.reports.scores import Score, grouped, rank_of, ranked
from aoi_gym.reports.suite_tables import Row, suite_tables
from aoi_gym.reports.tables import (
    GROUP_HEADINGS,
    group_rows,
    part_names,
    score_cells,
    write_table_against,
)
from aoi_gym.reports.text_tables import TextTable, write_tables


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
