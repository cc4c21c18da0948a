"""Retrains every shipped policy from scratch: `python -m aoi_gym.maintenance.retrain`."""

from dataclasses import replace
from pathlib import Path

import click

from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.agents.shipped import (
    Ppo,
    PpoAck,
    PpoCentral,
    PpoMarkov,
    PpoSense,
    open_file,
    shipped_file,
)
from aoi_gym.agents.training.batch import train_many
from aoi_gym.agents.training.settings import TrainingSettings, make_settings
from aoi_gym.model.scenario import Scenario
from aoi_gym.suite import VERSIONS
from aoi_gym.support.errors import described
from aoi_gym.support.progress import progress

GENERAL = ScenarioRange(Scenario(3, 1, 0.05, 1), Scenario(1000, 10, 1, 4, 0.5))
_NAMES = {each.kind: each.name for each in (Ppo, PpoAck, PpoSense, PpoCentral, PpoMarkov)}
_PANELS = [Scenario(7, clusters, 0.5, z) for clusters in (2, 4) for z in (1, 2)]
#: By the suite's version. The general policy does these as well as one of their own.
_SERVED_TASKS = ((1, "none/paper"), (1, "none/crowd"))
#: Where on the paper's grid it falls short: tenths of w, by C and z.
_OWN_FILES = {(2, 1): range(1, 2), (4, 1): range(1, 4), (2, 2): range(5, 11), (4, 2): range(5, 11)}
#: By the open track's task. Each was the best of three seeds there, by its score.
_OPEN_SEEDS = {"ack/shifting": 42, "ack/paper": 43, "sense/shifting": 37, "sense/paper": 38}


def recipes() -> dict[Path, TrainingSettings]:
    """Each shipped file, and the settings that make it."""
    wanted = [
        (task.feedback, task.scenario)
        for version, tasks in VERSIONS.items()
        for task in tasks.values()
        if (version, task.name) not in _SERVED_TASKS and not task.scenario.smallest
    ]
    wanted += [(kind, panel) for kind in ("markov", "ack", "central") for panel in _PANELS]
    grid = [
        Scenario(7, clusters, tenth / 10, z)
        for (clusters, z), tenths in _OWN_FILES.items()
        for tenth in tenths
    ]
    for_any_size = [(VERSIONS["open"][name], seed) for name, seed in _OPEN_SEEDS.items()]
    return {
        shipped_file(Ppo.name): make_settings(GENERAL, Ppo.kind),
        **{shipped_file(_NAMES[kind], at): make_settings(at, kind) for kind, at in wanted},
        **{shipped_file(Ppo.name, at): _at_length(make_settings(at, Ppo.kind)) for at in grid},
        **{
            open_file(_NAMES[task.feedback], task.scenario): make_settings(
                task.scenario, task.feedback, seed
            )
            for task, seed in for_any_size
        },
    }


def _at_length(usual: TrainingSettings) -> TrainingSettings:
    """For the last half percent: eight times the steps, in larger rollouts and batches."""
    steps, copies, batch = usual.steps, usual.copies, usual.batch_size
    return replace(usual, steps=8 * steps, copies=4 * copies, batch_size=8 * batch, patience=0)


@click.command()
@click.option("--out", default="runs/shipped", show_default=True, help="Where the runs are kept.")
@click.option("--only", default="*", help="A pattern for the file names, such as 'ppo-ack*'.")
@click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]")
def main(out: str, only: str, jobs: int | None) -> None:
    """Train the shipped policies and replace their files. The same command resumes."""
    chosen = {file: settings for file, settings in recipes().items() if file.match(only)}
    files = {Path(out) / file.stem: file for file in chosen}
    runs = {folder: chosen[file] for folder, file in files.items()}
    with progress("Training runs") as meter:
        for done, (folder, outcome) in enumerate(train_many(runs, jobs, None, resume=True), 1):
            if isinstance(outcome, BaseException):
                raise click.ClickException(f"{folder}: {described(outcome)}")
            outcome.save(files[folder])
            click.echo(f"{files[folder].name}: {outcome.origin['validation_objective']:.5g}")
            meter(done, len(runs))


if __name__ == "__main__":
    main()
