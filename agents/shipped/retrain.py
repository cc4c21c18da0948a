"""Retrains every shipped policy from scratch: `python -m aoi_gym.agents.shipped.retrain`."""

from pathlib import Path
from typing import Any

import click

from aoi_gym.agents.shipped import shipped_file
from aoi_gym.agents.training.batch import train_many
from aoi_gym.agents.training.settings import Settings, make_settings
from aoi_gym.errors import described
from aoi_gym.scenario import Scenario

_PANELS = [(clusters, z) for clusters in (2, 4) for z in (1, 2)]
# In these two scenarios a policy with history beat the table on k by 2% or more.
_HISTORY = {"history": 8, "rollout_steps": 96, "gae_lambda": 0.99}
_OVERRIDES: dict[Scenario, dict[str, Any]] = {
    Scenario(7, 2, 0.5, 2): _HISTORY | {"gamma": 0.96, "validations": 30},
    Scenario(7, 4, 0.5, 2): _HISTORY | {"gamma": 0.97},
}


def recipes() -> dict[Path, Settings]:
    """Each shipped file, and the settings that make it."""
    made = {}
    for clusters, z in _PANELS:
        for tenths in range(1, 11):
            scenario = Scenario(7, clusters, tenths / 10, z)
            overrides = _OVERRIDES.get(scenario, {})
            made[shipped_file("ppo", scenario)] = make_settings(scenario, "none", **overrides)
        scenario = Scenario(7, clusters, 0.5, z)
        for kind in ("markov", "ack", "central"):
            made[shipped_file(f"ppo-{kind}", scenario)] = make_settings(scenario, kind)
    return made


@click.command()
@click.option("--out", default="runs/shipped", show_default=True, help="Where the runs are kept.")
@click.option("--only", default="*", help="A pattern for the file names, such as 'ppo-ack*'.")
@click.option("--jobs", type=click.IntRange(min=1), help="Local processes.  [default: all cores]")
def main(out: str, only: str, jobs: int | None) -> None:
    """Train the shipped policies and replace their files. The same command resumes."""
    chosen = {file: settings for file, settings in recipes().items() if file.match(only)}
    files = {Path(out) / file.stem: file for file in chosen}
    runs = {folder: chosen[file] for folder, file in files.items()}
    for folder, outcome in train_many(runs, jobs, None, resume=True):
        if isinstance(outcome, BaseException):
            raise click.ClickException(f"{folder}: {described(outcome)}")
        outcome.save(files[folder])
        click.echo(f"{files[folder].name}: F = {outcome.origin['validation_objective']:.5g}")


if __name__ == "__main__":
    main()
