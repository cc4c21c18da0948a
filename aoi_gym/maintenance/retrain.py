"""Retrains every shipped policy from scratch: `python -m aoi_gym.maintenance.retrain`."""

from pathlib import Path

import click

from aoi_gym.agents.training.run import train_many
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.learned.policy_file import load_learned
from aoi_gym.learned.shipped import FOLDER
from aoi_gym.support.checks import described
from aoi_gym.support.progress import progress


def recipes() -> dict[Path, TrainingSettings]:
    """Each shipped file, and the settings that it records of its own training."""
    return {
        file: TrainingSettings.from_dict(load_learned(file).origin["settings"])
        for file in sorted(FOLDER.glob("*.npz"))
    }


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
