"""Measures the references again: `python -m aoi_gym.maintenance.references`."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from aoi_gym.catalog.built_in import BUILT_IN, CHOOSING_RULES, OPEN_RULES
from aoi_gym.catalog.names import find_policy
from aoi_gym.model.levels import ACK, CENTRAL, LEVELS, SENSE, Level
from aoi_gym.scoring.result import Result
from aoi_gym.suite.protocol import (
    HELD_OUT,
    OPEN,
    PROTOCOLS,
    SCENARIO_NAMES,
    Version,
    checked_version,
)
from aoi_gym.suite.tasks import VERSIONS
from aoi_gym.support.checks import number_or_text
from aoi_gym.support.formats import stamped, write_json
from aoi_gym.support.progress import progress
from aoi_gym.sweeps.cells import Cell
from aoi_gym.sweeps.runner import run_cells
from aoi_gym.theory.bound import lower_bound
from aoi_gym.tuning.tunable import Tunable

_RULES = [name for name, each in BUILT_IN.items() if isinstance(each, Tunable)]
_RULES = [name for name in (*_RULES, "schedule", "whittle") if name not in CHOOSING_RULES]
_CONTROLLERS = ("max-age", "max-weight", "whittle", "link-aware")
# The winners are chosen on one seed and measured on another, for longer. Scoring uses neither.
_CHOOSING_SEED, _MEASURING_SEED, _MORE_RUNS = 1, 2, 8


def measured_references(version: Version, jobs: int | None = None) -> dict[str, dict[str, Any]]:
    if version == OPEN:
        return _best_controllers(jobs)
    return _bounds(version, jobs)


def _best_controllers(jobs: int | None) -> dict[str, dict[str, Any]]:
    """Beside each, the best rule of the level, to serve as the peers of a lone learner."""
    names = list(PROTOCOLS[OPEN])
    pairs = [(name, rule) for name in names for rule in _CONTROLLERS]
    rules = (*OPEN_RULES, "sticky-slot")
    pairs += [(name, rule) for name in names if name not in HELD_OUT for rule in rules]
    found = _scored(OPEN, pairs, _CHOOSING_SEED, 1, jobs)

    def best(name: str, level: Level) -> str:
        rivals = [x for at, x in found if at == name and level.covers(LEVELS[x.feedback])]
        return _spelt(min(rivals, key=lambda result: result.objective))

    winners = [(name, best(name, CENTRAL)) for name in names]
    measured = _scored(OPEN, winners, _MEASURING_SEED, _MORE_RUNS, jobs)
    return {
        f"{level.name}/{name}": {
            "policy": best("shifting" if name in HELD_OUT else name, level),
            "controller": _spelt(result),
            "objective": result.objective,
            "ci95": result.ci95,
        }
        for level in (ACK, SENSE)
        for name, result in measured
    }


def _bounds(version: int, jobs: int | None) -> dict[str, dict[str, Any]]:
    """The best rule is named only to serve as the peers of a lone learner."""
    pairs = [(name, rule) for name in SCENARIO_NAMES for rule in _RULES]
    found = _scored(version, pairs, _CHOOSING_SEED, 1, jobs)
    references = {}
    for task, (_, result) in _best(found).items():
        bound = lower_bound(result.scenario)
        references[task] = {"policy": _spelt(result), "objective": bound, "ci95": [bound, bound]}
    return references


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
        for name in SCENARIO_NAMES
    }


def _spelt(result: Result) -> str:
    params = result.params
    given = ",".join(f"{name}={value}" for name, value in params.items() if value is not None)
    return f"{result.policy}:{given}" if given else result.policy


def _scored(
    version: Version, pairs: list[tuple[str, str]], seed: int, more_runs: int, jobs: int | None
) -> list[tuple[str, Result]]:
    cells = []
    for name, policy in pairs:
        scenario, method = PROTOCOLS[version][name]
        method = replace(method, seed=seed, runs=(method.runs or 1) * more_runs)
        cells.append(Cell(find_policy(policy), scenario, method))
    with progress("Measuring") as meter:
        run_cells(cells, jobs, report=meter)
    if failed := next((cell for cell in cells if cell.error), None):
        raise click.ClickException(failed.failure_line())
    return [
        (name, cell.result) for (name, _), cell in zip(pairs, cells, strict=True) if cell.result
    ]


@click.command()
@click.option("--suite-version", type=number_or_text, default="2", show_default=True)
@click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]")
@click.option("--write", metavar="FILE", help="Save them, as the references of a new version.")
def main(suite_version: Version, jobs: int | None, write: str | None) -> None:
    """Tune the rules on every task, and print the references beside the frozen ones."""
    tasks = VERSIONS[checked_version(suite_version)]
    references = measured_references(suite_version, jobs)
    for name, found in references.items():
        frozen = f"{tasks[name].reference:.5g}" if name in tasks else "-"
        click.echo(f"{name:<16}{found['objective']:>9.5g}, frozen {frozen:>7}  {found['policy']}")
    if write:
        content = stamped("references", suite_version=suite_version, tasks=references)
        write_json(Path(write), content)


if __name__ == "__main__":
    main()
