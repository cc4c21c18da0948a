"""`aoi-gym reproduce`."""

import textwrap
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

PAPER_GRID: dict[str, Any] = {"n_clusters": [2, 4], "z": [1, 2], "w": [w / 10 for w in range(11)]}
STRONG_POLICIES = ("ppo", "wait-and-go", "jittered-frame", "threshold-aloha", "schedule")
_MOST_PANELS = 12


@click.command()
@click.option("--out", metavar="DIR", required=True, help="Where the figures and the data go.")
@options.scenario_options(lists=True, n_clusters="2,4", z="1,2", w="0,0.1,...,1")
@options.method_options(runs=10, slots=100_000)
@options.worker_options()
@click.option("--paper-only", is_flag=True, help="Skip PPO and the tuned baselines.")
def reproduce(out: str, jobs: int | None, dask: str | None, paper_only: bool, **flags: Any) -> None:
    """Redraw the paper's figure under its own protocol, and check its claims.

    A second figure adds PPO and the strong baselines, and a third shows what PPO learned.
    """
    grid = PAPER_GRID | options.take_scenario(flags)
    scenarios = scenario_grid(**grid)
    if wide := next((each for each in scenarios if each.is_wide), None):
        from aoi_gym.theory.second_order import beyond_the_paper

        raise InputError(f"{beyond_the_paper(wide)}, so use bench for {wide}")
    if (panels := len(scenarios) // len(grid["w"])) > _MOST_PANELS:
        raise InputError(f"the figure holds at most {_MOST_PANELS} panels, got {panels}")
    from aoi_gym.reports.paper import PAPER_POLICIES, PRECISION
    from aoi_gym.reports.scores import Score
    from aoi_gym.scoring.method import Method
    from aoi_gym.sweeps.cells import grid_cells
    from aoi_gym.sweeps.runner import run_cells
    from aoi_gym.sweeps.workers import checked_jobs

    method = Method(**flags)
    checked_jobs(jobs, dask)
    if (size := max(scenario.cluster_size for scenario in scenarios)) > 1 / PRECISION:
        raise InputError(
            f"the paper's grid of {PRECISION} needs cluster_size (N) <= 100, got {size}"
        )
    cells = grid_cells(PAPER_POLICIES, scenarios, method)
    if not paper_only:  # at w = 0 silence is best, so there is nothing to tune or learn
        cells += grid_cells(STRONG_POLICIES, [each for each in scenarios if each.w > 0], method)
    with sole_writer(out) as folder:
        with progress("Simulating") as meter:
            run_cells(cells, jobs, dask, None, meter)
        if failed := next((cell for cell in cells if cell.error), None):
            raise WorkFailedError(failed.failure_line())
        scores = [Score(cell.policy.label, cell.result) for cell in cells if cell.result]
        _report(folder, scores, asdict(method))


def _report(folder: Path, scores: "list[Score]", settings: dict[str, Any]) -> None:
    from aoi_gym.reports import paper as paper_figures
    from aoi_gym.reports.paper import ANALYTIC, PAPER_POLICIES, check_claims, predicted_objective
    from aoi_gym.reports.text_tables import write_csv

    paper = [score for score in scores if score.label in PAPER_POLICIES]
    claims = check_claims(paper)
    rows = []
    for _, result in scores:
        predicted = predicted_objective(result.scenario)
        ratio = result.objective / predicted if result.converged else None
        rows.append({**result.to_dict(), "second_order_objective": predicted, "paper_ratio": ratio})
    files = [folder / "data.json", folder / "data.csv"]
    content = {"settings": settings, "claims": [c._asdict() for c in claims], "results": rows}
    write_json(files[0], stamped("reproduction", **content))
    write_csv(files[1], rows)
    files += paper_figures.write_paper_figure(folder, paper)
    if len(paper) < len(scores):
        strong = [s for s in scores if s.label in (ANALYTIC, *STRONG_POLICIES) and s.result.w > 0]
        files += paper_figures.write_learned_figure(folder, strong)
        files += paper_figures.write_learned_probabilities(folder, scores)
    for claim in claims:
        click.echo(f"{claim.verdict.upper():<9}paper:    {claim.claim}")
        click.echo(
            textwrap.fill(
                claim.measured,
                100,
                initial_indent=" " * 9 + "measured: ",
                subsequent_indent=" " * 19,
            )
        )
    terminal.report_written(files)
