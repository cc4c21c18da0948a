"""`aoi-gym train`."""

import math
import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from aoi_gym.cli import options, terminal
from aoi_gym.model.scenario import Scenario, scenario_flags
from aoi_gym.support.checks import InputError, WorkFailedError, described
from aoi_gym.support.files import as_path, writable_folder
from aoi_gym.support.progress import progress
from aoi_gym.sweeps.grid import scenario_grid

if TYPE_CHECKING:
    from aoi_gym.agents.training.settings import TrainingSettings
    from aoi_gym.learned.policy_file import LearnedPolicy

#: Below this share of the best rule's score, a run is called weak.
_WEAK = 0.9
_NOT_GIVEN = (None,)
_MOST_RUNS = 10_000
_OVERRIDES = {
    "--history": "Past gaps between its own attempts that a user sees.",
    "--steps": "The most decisions to learn from, over all users and copies.",
    "--copies": "Copies of the channel played at once.",
    "--rollout-steps": "Steps between updates.",
    "--batch-size": "Samples in a gradient step.",
    "--epochs": "Passes over each rollout.",
    "--learning-rate": "At the start; it falls linearly to 0.",
    "--gamma": "Discount.",
    "--gae-lambda": "GAE's lambda.",
    "--entropy": "Entropy bonus at the start; it is 0 from halfway.",
    "--width": "Units in each of the actor's two hidden layers.",
    "--validations": "How many times to validate and checkpoint.",
    "--period": "The period that the observation marks at the start, in slots; 0 is none.",
    "--learners": "How many learners race at first. With a memory, every second has no period.",
    "--search": "Decisions of direct search on F, for each of --steps; 0 is none.",
    "--patience": "Validations with no gain before the run winds down; 0 is never.",
}


@click.command()
@click.option("--out", metavar="DIR", required=True, help="The run's folder.")
@options.scenario_options(lists=True, ranges=True)
@click.option("--feedback", metavar=options.LEVEL_NAMES, help="What is known.  [default: none]")
@click.option("--markov", is_flag=True, help="Learn (r, s) on AoI/Markov-v0.")
@click.option("--suite", is_flag=True, help="Train on the suite's tasks, or those of --feedback.")
@options.suite_version_option
@click.option("--seed", "seeds", type=options.NUMBERS, help="Training seed.  [default: 0]")
@click.option("--resume", is_flag=True, help="Carry on from the last checkpoint.")
@click.option("--overwrite", is_flag=True, help="Replace the run that is in the folder.")
@click.option(
    "--compare/--no-compare", default=True, help="End with the level's best rule beside the policy."
)
@options.worker_options()
@options.stacked(*(options.number_option(flag, None, text) for flag, text in _OVERRIDES.items()))
@click.option(
    "--observation", metavar="basic|memory|periodic|open", help="What each user is shown."
)
@click.option("--reward", metavar="own|scaled", help="The difference reward, or the team's cost.")
@click.option("--starts", metavar="random|mixed", help="How episodes start.")
@click.option("--hints/--no-hints", default=None, help="Show the state of known rules.")
def train(
    out: str,
    feedback: str | None,
    markov: bool,
    suite: bool,
    suite_version: Any,
    seeds: list[int] | None,
    resume: bool,
    overwrite: bool,
    compare: bool,
    jobs: int | None,
    dask: str | None,
    **flags: Any,
) -> None:
    """Train a policy with PPO. Defaults scale with the scenario.

    Scenario flags and --seed take comma lists; each run then gets a folder inside DIR. A range
    such as -N 3..300 trains one policy for all of it.
    """
    given, folder = options.take_scenario(flags), as_path("out", out)
    scenarios = list(zip(_grid(given, "low"), _grid(given, "high"), strict=True))
    if suite and (given or markov):
        raise InputError(
            "--suite fixes the scenarios, so it takes no scenario flag and no --markov"
        )
    if suite_version != 2 and not suite:
        raise InputError("--suite-version goes with --suite")
    if (count := len(scenarios) * len(seeds or _NOT_GIVEN)) > _MOST_RUNS:
        raise InputError(f"at most {_MOST_RUNS:,} runs can be trained at once, got {count:,}")
    from aoi_gym.agents.training.run import check_can_start, run_name, saved_settings
    from aoi_gym.agents.training.settings import requested_settings
    from aoi_gym.suite.protocol import checked_version
    from aoi_gym.sweeps.workers import checked_jobs

    checked_jobs(jobs, dask)
    is_single = count == 1 and not suite
    saved = saved_settings(folder) if resume and is_single else None
    runs = {}
    if suite:
        version = checked_version(suite_version)
        runs = _suite_runs(folder, version, feedback, seeds or [0], flags)
    for ends in [] if suite else scenarios:
        low, high = ({name: getattr(end, name) for name in given} for end in ends)
        for seed in seeds or _NOT_GIVEN:
            settings = requested_settings(saved, (low, high), feedback, markov, seed, flags)
            runs[folder if is_single else folder / run_name(settings)] = settings
    unfinished = [check_can_start(runs[path], path, resume, overwrite) for path in runs]
    writable_folder(folder)
    if resume and not any(unfinished):
        terminal.remark(f"Nothing is left to train in {folder}.")
    elif resume and is_single and saved is None:
        terminal.remark(f"{folder} holds no run to resume, so a new one starts.")
    click.get_current_context().meta["to_resume"] = "The same command with --resume carries on."
    if is_single and dask is None:
        _train_one(folder, runs[folder], resume, overwrite, compare)
    else:
        _train_many(runs, jobs, dask, resume, overwrite, compare)
    if suite:
        command = f"aoi-gym suite --suite-version {version} -p {_as_policy(folder)}"
        click.echo(f"Score them with: {command}")


def _grid(given: dict[str, list[Any]], end: str) -> list[Scenario]:
    """With each range at this end."""
    return scenario_grid(
        **{name: [getattr(x, end, x) for x in values] for name, values in given.items()}
    )


def _suite_runs(
    folder: Path, version: Any, feedback: str | None, seeds: list[int], flags: dict[str, Any]
) -> "dict[Path, TrainingSettings]":
    from aoi_gym.agents.training.settings import make_settings
    from aoi_gym.model.levels import LEVELS, level_named
    from aoi_gym.suite.entrants import run_folder
    from aoi_gym.suite.tasks import VERSIONS

    levels = LEVELS if feedback is None else [level_named("feedback", feedback).name]
    runs = {
        run_folder(folder, task, seed): make_settings(task.scenario, task.feedback, seed, **flags)
        for seed in seeds
        for task in VERSIONS[version].values()
        if task.feedback in levels and not task.is_held_out
    }
    if not runs:
        raise InputError(f"this suite has no tasks at the level {feedback!r}")
    return runs


def _train_one(
    folder: Path, settings: "TrainingSettings", resume: bool, overwrite: bool, compare: bool
) -> None:
    from aoi_gym.agents.training.run import run_training

    with progress("Training") as meter:

        def report(steps: int, most: int, objective: float) -> None:
            meter(steps, most, f"(best F {objective:.5g})" if math.isfinite(objective) else "")

        policy = run_training(settings, folder, resume, overwrite, report)
    print_outcome(folder, policy, settings.scenario, compare)
    click.echo(
        "Evaluate it on fresh seeds with: "
        f"aoi-gym bench {scenario_flags(settings.scenario)} -p analytic -p {_as_policy(folder)}"
    )


def _train_many(
    runs: "dict[Path, TrainingSettings]",
    jobs: int | None,
    dask: str | None,
    resume: bool,
    overwrite: bool,
    compare: bool,
) -> None:
    from aoi_gym.agents.training.run import train_many

    failed = 0
    with progress("Training runs") as meter:
        meter(0, len(runs))
        for done, (folder, outcome) in enumerate(
            train_many(runs, jobs, dask, resume, overwrite), 1
        ):
            meter(done, len(runs))
            if isinstance(outcome, BaseException):
                failed += 1
                terminal.remark(f"Failed: {folder}: {described(outcome)}")
            else:
                print_outcome(folder, outcome, runs[folder].scenario, compare)
    if failed:
        raise WorkFailedError(f"{failed} of {len(runs)} runs failed")


def _as_policy(folder: Path) -> str:
    """A bare folder name could be taken for a built-in policy's."""
    return shlex.quote(str(folder) if len(folder.parts) > 1 else f"./{folder}")


def print_outcome(folder: Path, policy: "LearnedPolicy", scenario: Scenario, compare: bool) -> None:
    """`scenario` is the one that was given, which unlike the file's has an extension's code."""
    from aoi_gym.scoring.reference import ratio_to_analytic

    objective = policy.origin["validation_objective"]
    if policy.config.scenarios.ranges:
        print(f"{folder}: F is {objective:.3f} times analytic across validation scenarios")
        return
    ratio = ratio_to_analytic(scenario, objective)
    beside = "" if ratio is None else f", {ratio:.3f} times analytic"
    print(f"{folder}: F = {objective:.5g} on validation seeds{beside}", flush=True)
    if compare and policy.kind != "markov" and scenario.w > 0:
        _print_beside_best_rule(policy, scenario)


def _print_beside_best_rule(policy: "LearnedPolicy", scenario: Scenario) -> None:
    from aoi_gym import suite
    from aoi_gym.suite.tasks import best_rule, evaluate_briefly

    task = suite.task(scenario, policy.feedback)
    terminal.remark("The run is saved. The rules are now tuned, to compare; --no-compare skips it.")
    name, result = best_rule(task)
    own, rules = evaluate_briefly(task, policy).objective, result.objective
    share = (rules / own) ** (1 / scenario.z) if own else 1.0
    print(
        f"On fresh seeds F = {own:.4g}, and the best rule at {policy.feedback}, {name}, has "
        f"{rules:.4g}. That is {share:.2f} of its score."
    )
    if share < _WEAK:
        print("This run is weak. Try another --seed, or more --steps.")
