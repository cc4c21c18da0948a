"""A training run from start to finish, alone or as one of several on a sweep's workers."""

import contextlib
import functools
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, cast

from aoi_gym.agents.training.folder import (
    CHECKPOINT_FILE,
    CURVES_FOLDER,
    Progress,
    Reporter,
    RunFolder,
)
from aoi_gym.agents.training.settings import TrainingSettings, requested_settings
from aoi_gym.learned.policy_file import POLICY_FILE, LearnedPolicy, load_learned
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.support.checks import InputError, WorkFailedError, require_extra
from aoi_gym.support.files import PathLike, as_path, sole_writer, writable_folder
from aoi_gym.support.formats import damage_reported
from aoi_gym.sweeps.workers import outcomes

_CHECKPOINT_SECONDS = 30


def train(
    out: PathLike,
    scenario: Scenario | None = None,
    *,
    up_to: Scenario | None = None,
    feedback: str | None = None,
    markov: bool = False,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **overrides: Any,
) -> LearnedPolicy:
    """Train a policy with this package's own PPO recipe, as `aoi-gym train` does.

    Args:
        out: The run's folder.
        scenario: The network and its cost. By default it is the paper's.
        up_to: If it is given, one policy learns every scenario from `scenario` to this one.
        feedback: What the policy knows: "none" (the default), "ack", "sense" or "central".
        markov: True learns the two numbers (r, s) on `AoI/Markov-v0`.
        seed: The training seed. By default it is 0.
        resume: True carries on from the folder's checkpoint, with the run's saved settings.
        overwrite: True replaces a run that is in the folder.
        **overrides: The command's other flags, such as `steps`, `period` and `learning_rate`.

    Returns:
        The best policy of the run, which is also saved in the folder.

    Raises:
        InputError: If a setting cannot be used, or the folder already holds a run.

    Examples:
        >>> import aoi_gym
        >>> from aoi_gym import agents
        >>> policy = agents.train("run", steps=100_000, validations=1)
        >>> aoi_gym.evaluate(policy).converged
        True
    """
    given = {} if scenario is None else vars(checked_scenario(scenario))
    high = given if up_to is None else vars(checked_scenario(up_to))
    saved = saved_settings(as_path("out", out)) if resume else None
    settings = requested_settings(saved, (given, high), feedback, markov, seed, overrides)
    return run_training(settings, out, resume, overwrite)


def saved_settings(out: Path) -> TrainingSettings | None:
    folder = RunFolder(out)
    return folder.read_run()[0] if folder.is_used else None


def check_can_start(settings: TrainingSettings, out: Path, resume: bool, overwrite: bool) -> bool:
    """Refuse what would lose or mix runs. Returns whether there is anything left to do."""
    require_extra("train", "torch", "stable_baselines3", "tensorboard", "cmaes")
    folder = RunFolder(out)
    if resume and overwrite:
        raise InputError("give only one of --resume and --overwrite")
    if not folder.is_used or overwrite:
        return True
    if not resume:
        raise InputError(
            f"{out} already holds a run. Use --resume to carry it on, --overwrite to replace "
            "it, or another --out"
        )
    saved, finished = folder.read_run()
    if not settings.continues(saved):
        raise InputError(
            f"{out} holds a run with other settings, and resuming can only add --steps. "
            f"It was started with: {saved.command()}"
        )
    return not finished or settings.rollouts > saved.rollouts


def run_training(
    settings: TrainingSettings,
    out: PathLike,
    resume: bool = False,
    overwrite: bool = False,
    report: Reporter = lambda steps, most, objective: None,
) -> LearnedPolicy:
    with sole_writer(out) as path:
        if check_can_start(settings, path, resume, overwrite):
            folder = RunFolder(path)
            if overwrite and folder.is_used:
                folder.clear()
            progress = folder.read_checkpoint(settings)
            if folder.is_used and settings.steps > folder.read_run()[0].steps:
                progress.stalls = progress.cools_from = 0
            folder.write_run(settings, progress, finished=False)
            with _one_torch_thread():
                _learn(settings, folder, progress, report)
            folder.write_run(settings, progress, finished=True)
    if not (path / POLICY_FILE).exists():
        raise WorkFailedError(
            f"no checkpoint in {path} converged, so no policy was chosen. Train with more --steps"
        )
    return load_learned(path)


def _learn(
    settings: TrainingSettings, folder: RunFolder, progress: Progress, report: Reporter
) -> None:
    from torch.utils.tensorboard import SummaryWriter

    from aoi_gym.agents.training.training_loop import TrainingLoop

    with (
        damage_reported(folder.path / CHECKPOINT_FILE)
        if progress.rollouts
        else contextlib.nullcontext()
    ):
        loop = TrainingLoop(settings, progress, report)
    saved_at, curves = time.monotonic(), cast(Any, SummaryWriter)
    with curves(str(folder.path / CURVES_FOLDER), purge_step=loop.steps + 1) as board:
        while progress.rollouts < loop.last_rollout:
            scalars = loop.advance()
            for name, value in scalars.items():
                board.add_scalar(name, value, loop.steps)
            if "F/ppo" in scalars or time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                progress.learner = loop.snapshot()
                folder.write_checkpoint(settings, progress)
                if progress.finalists:
                    progress.finalists[0].save(folder.path / POLICY_FILE)
                folder.write_run(settings, progress, finished=False)
                board.flush()
                saved_at = time.monotonic()
    if chosen := loop.finish():
        chosen.save(folder.path / POLICY_FILE)
    else:
        (folder.path / POLICY_FILE).unlink(missing_ok=True)


@contextlib.contextmanager
def _one_torch_thread() -> Iterator[None]:
    """Faster for networks this small, and it makes a seed repeat whatever the core count."""
    import torch

    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


def run_name(settings: TrainingSettings) -> str:
    return f"{settings.kind}_{settings.scenarios.slug()}_seed{settings.seed}"


def train_many(
    runs: dict[Path, TrainingSettings],
    jobs: int | None,
    dask: str | None,
    resume: bool = False,
    overwrite: bool = False,
) -> Iterator[tuple[Path, LearnedPolicy | BaseException]]:
    """Each run's policy, or its error, as they finish."""
    for folder, settings in runs.items():
        check_can_start(settings, folder, resume, overwrite)
    tasks = {  # resuming, so that a run whose worker dies carries on when it is sent again
        folder: functools.partial(
            run_training, settings, folder.resolve(), not overwrite, overwrite
        )
        for folder, settings in runs.items()
    }
    for folder, outcome in outcomes(tasks, jobs, dask):
        if isinstance(outcome, LearnedPolicy) and dask is not None:
            outcome.save(writable_folder(folder) / POLICY_FILE)  # the worker's disk may be another
        yield folder, outcome
