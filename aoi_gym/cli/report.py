"""`aoi-gym report`."""

from pathlib import Path
from typing import Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.support.checks import InputError, choice
from aoi_gym.support.files import as_path, writable_folder


@click.command()
@click.argument("folder", metavar="DIR")
@options.policy_option("Only this one. Repeat it for more.")
@click.option("--out", metavar="DIR", help="Where the files go.  [default: the same folder]")
@options.plot_all_option
@options.column_option
def report(folder: str, policies: list[str], out: str | None, plot_all: bool, column: bool) -> None:
    """Redraw a saved folder's figures and tables, finished or not, without simulating."""
    from aoi_gym.reports.outputs import write_outputs
    from aoi_gym.reports.scores import Score
    from aoi_gym.reports.tables import print_scores
    from aoi_gym.sweeps.store import labelled_results, saved_commands

    place = as_path("DIR", folder)
    scores = [Score(*pair) for pair in labelled_results(place)]
    if not scores:
        raise InputError(f"{place} holds no finished cell yet")
    for command in saved_commands(place):
        click.echo(f"Made by: {command}")
    target = writable_folder(place if out is None else out)
    if (place / "suite.json").exists():
        terminal.report_written(_suite_outputs(place, policies, scores, target))
        return
    names = [name for label, result in scores for name in (label, result.policy)]
    if chosen := {choice("policy", name, names) for name in policies}:
        scores = [score for score in scores if {score.label, score.result.policy} & chosen]
    plotted = terminal.plotted(scores, plot_all or bool(policies))
    written = write_outputs(target, scores, plotted, column)
    print_scores(terminal.console(), scores, details=False)
    terminal.report_written(written)


def _suite_outputs(
    folder: Path, policies: list[str], scores: list[Any], target: Path
) -> list[Path]:
    from aoi_gym.reports.outputs import write_suite_outputs
    from aoi_gym.suite.report import saved_report

    saved = saved_report(folder)
    names = [row["policy"] for row in saved.summary]
    chosen = {choice("policy", name, names) for name in policies} or set(names)
    summary = [row for row in saved.summary if row["policy"] in chosen]
    scores = [each for each in scores if any(f"{each.label} ".startswith(f"{x} ") for x in chosen)]
    return write_suite_outputs(target, saved.tasks, summary, scores)
