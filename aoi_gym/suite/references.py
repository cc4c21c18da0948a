"""Measures the references again: `python -m aoi_gym.suite.references`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from aoi_gym.model.levels import LEVELS
from aoi_gym.policies.registry import find_policy
from aoi_gym.scoring.result import Result
from aoi_gym.suite.protocol import PROTOCOL, VERSION
from aoi_gym.support.files import stamped, write_json
from aoi_gym.support.progress import progress
from aoi_gym.sweeps.cells import Cell
from aoi_gym.sweeps.runner import run_cells

_RULES = (
    *("wait-and-go", "jittered-frame", "threshold-aloha", "slot-keeping", "quick-retry"),
    *("thinning", "give-way"),
    *("schedule", "max-age", "max-weight", "whittle"),
)
# The winners are chosen on one seed and measured on another, for longer. Scoring uses neither.
_CHOOSING_SEED, _MEASURING_SEED, _MORE_RUNS = 1, 2, 8
_LONGER_PERIODS, _CLOSE = (1, 2, 3), 1.015


def measured_references(jobs: int | None = None) -> dict[str, dict[str, Any]]:
    found = _scored([(name, rule) for name in PROTOCOL for rule in _RULES], _CHOOSING_SEED, 1, jobs)
    # The best period may take longer to settle than the suite's fixed warm-up.
    slower = [
        (name, _spelt(result, period=result.params["period"] + more))
        for name, result in found
        if "period" in result.params and not result.converged
        for more in _LONGER_PERIODS
    ]
    found += _scored(slower, _CHOOSING_SEED, 1, jobs)
    # Close rivals are compared once more: longer runs may show that the winner has not settled,
    # and noise must not put a level's reference above a lower level's.
    close = dict.fromkeys(
        (name, _spelt(result))
        for scenario, best in _best(found).values()
        for name, result in found
        if (name, result.feedback, result.converged) == (scenario, best.feedback, True)
        and result.objective < _CLOSE * best.objective
    )
    final = _best(_scored(list(close), _MEASURING_SEED, _MORE_RUNS, jobs))
    return {
        task: {"policy": _spelt(result), "objective": result.objective, "ci95": result.ci95}
        for task, (_, result) in final.items()
    }


def _best(found: list[tuple[str, Result]]) -> dict[str, tuple[str, Result]]:
    """For each task, of the results at its level or below. A tie goes to the surer one."""
    return {
        f"{level.name}/{name}": min(
            (
                (at, result)
                for at, result in found
                if at == name and result.converged and level.covers(LEVELS[result.feedback])
            ),
            key=lambda pair: pair[1].ci95[1],
        )
        for level in LEVELS.values()
        for name in PROTOCOL
    }


def _spelt(result: Result, **changed: int) -> str:
    given = ",".join(f"{name}={value}" for name, value in (result.params | changed).items())
    return f"{result.policy}:{given}" if given else result.policy


def _scored(
    pairs: list[tuple[str, str]], seed: int, more_runs: int, jobs: int | None
) -> list[tuple[str, Result]]:
    cells = []
    for name, policy in pairs:
        scenario, method = PROTOCOL[name]
        method = replace(method, seed=seed, runs=method.runs * more_runs)
        cells.append(Cell(find_policy(policy), scenario, method))
    with progress("Measuring") as meter:
        run_cells(cells, jobs, report=meter)
    if failed := next((cell for cell in cells if cell.error), None):
        raise click.ClickException(failed.failure_line())
    return [
        (name, cell.result) for (name, _), cell in zip(pairs, cells, strict=True) if cell.result
    ]


@click.command()
@click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]")
@click.option("--write", metavar="FILE", help="Save them, as the references of a new version.")
def main(jobs: int | None, write: str | None) -> None:
    """Tune every hand-written rule on every task, and print the best beside the frozen one."""
    from aoi_gym.suite.tasks import TASKS

    references = measured_references(jobs)
    for name, found in references.items():
        frozen = f"{TASKS[name].reference:.5g}" if name in TASKS else "-"
        click.echo(f"{name:<16}{found['objective']:>9.5g}, frozen {frozen:>7}  {found['policy']}")
    if write:
        write_json(Path(write), stamped("references", 1, suite_version=VERSION, tasks=references))


if __name__ == "__main__":
    main()
