"""`aoi-gym bench`."""

import contextlib
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.support.checks import InputError, WorkFailedError
from aoi_gym.support.files import sole_writer
from aoi_gym.support.formats import stamped, write_json
from aoi_gym.support.progress import progress
from aoi_gym.sweeps.grid import scenario_grid

if TYPE_CHECKING:
    from aoi_gym.reports.scores import Score
    from aoi_gym.sweeps.cells import Cell


@click.command()
@options.policy_option(
    "A name, name:key=value,..., a training run's folder, file.py:Name, module:Name, or a mix "
    "such as 3*ata+4*aloha. Repeat it for more, or give all. LABEL=POLICY labels it, and a "
    "repeated label is one learner's training seeds.  [default: the paper's, and each level's "
    "leading rules and network]"
)
@click.option("--level", metavar="LEVEL[,...]", help="Only policies of these feedback levels.")
@options.scenario_options(lists=True)
@options.method_options()
@options.number_option("--warmup", None, "Slots discarded first.  [default: suits the policy]")
@options.number_option(
    "--age-limit", None, "Report the probability of exceeding this age.  [default: 5N]"
)
@options.worker_options()
@click.option("--details", is_flag=True, help="Also print percentiles, traffic and parameters.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")
@click.option("--out", metavar="DIR", help="Save cells as they finish, then tables and figures.")
@options.plot_all_option
@options.column_option
@options.trust_option
def bench(
    policies: list[str],
    level: str | None,
    jobs: int | None,
    dask: str | None,
    details: bool,
    as_json: bool,
    out: str | None,
    plot_all: bool,
    column: bool,
    trust: bool,
    **flags: Any,
) -> None:
    """Compare policies by their cost F.

    Scenario flags take comma lists (-w 0.1,0.5 -z 1,2) and give the whole grid. With --out, the
    same command resumes. The exit status is 1 if any cell failed.
    """
    scenarios = scenario_grid(**options.take_scenario(flags))
    with terminal.loading():
        from aoi_gym.reports.scores import Score
        from aoi_gym.reports.tables import print_scores
        from aoi_gym.scoring.method import Method
        from aoi_gym.sweeps.cells import grid_cells, labelled_by_flags, rows_of
        from aoi_gym.sweeps.runner import run_cells
        from aoi_gym.sweeps.store import Store
        from aoi_gym.sweeps.workers import checked_jobs

    method = Method(**flags)
    checked_jobs(jobs, dask)
    with terminal.keeping_stdout_clean():
        levels = level.split(",") if level else []
        cells = grid_cells(labelled_by_flags(policies), scenarios, method, levels, trust)
    with contextlib.nullcontext() if out is None else sole_writer(out) as folder:
        store = None if folder is None else Store(folder, asdict(method), terminal.command())
        if store:
            click.get_current_context().meta["to_resume"] = "The same command resumes."
        with progress("Evaluating") as meter:
            run_cells(cells, jobs, dask, store, meter)
        if not any(cell.result for cell in cells) and all(cell.is_refused for cell in cells):
            raise InputError(cells[0].left_out or cells[0].failure_line())
        scores = [Score(*row) for row in rows_of(cells)]
        document = {
            "results": [result.to_dict() for _, result in scores],
            "failures": [cell.failure() for cell in cells if cell.error],
        }
        if folder is not None:  # first, so that a closed pipe cannot cost the files
            plotted = terminal.plotted(scores, plot_all or policies not in ([], ["all"]))
            written = _write_rows(folder, {"settings": asdict(method), **document})
            if scores:
                written += _write_pictures(folder, cells, scores, plotted, column)
            terminal.report_written(written)
    if as_json:
        terminal.print_json(document)
    elif scores:
        print_scores(terminal.console(), scores, details)
    if not policies and not as_json:
        terminal.remark("-p all adds every other built-in policy.")
    terminal.remark_on([store.notice] if store and store.notice else [])
    terminal.remark_on([f"Left out: {cell.left_out}" for cell in cells if cell.left_out])
    if failed := [cell for cell in cells if cell.error]:
        for cell in failed:
            terminal.remark(f"Failed: {cell.failure_line()}")
        raise WorkFailedError(f"{len(failed)} of {len(cells)} cells failed")


def _write_rows(folder: Path, content: dict[str, Any]) -> list[Path]:
    from aoi_gym.reports.text_tables import write_csv
    from aoi_gym.sweeps.store import RESULTS_FILE

    json_file, csv_file = folder / RESULTS_FILE, folder / "results.csv"
    write_json(json_file, stamped("results", **content))
    write_csv(csv_file, content["results"])
    return [json_file, csv_file]


def _write_pictures(
    folder: Path, cells: "list[Cell]", scores: "list[Score]", plotted: "list[Score]", column: bool
) -> list[Path]:
    """What the policies do is shown in the first scenario, and for a learner by its first seed."""
    from aoi_gym.reports.behaviour import write_behaviour
    from aoi_gym.reports.outputs import write_outputs

    written = write_outputs(folder, scores, plotted, column)
    scenario, labels = plotted[0].result.scenario, {score.label for score in plotted}
    with terminal.keeping_stdout_clean():
        prepared = {
            cell.policy.label: cell.policy.prepare(scenario).policy
            for cell in cells
            if cell.result and cell.scenario == scenario
            if cell.policy.label in labels and cell.policy.seed[0] == 1
        }
        return written + write_behaviour(folder, prepared, scenario, column)
