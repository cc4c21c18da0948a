"""A training run from start to finish: learn, validate, checkpoint, choose."""

import contextlib
import math
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.policy_file import POLICY_FILE, LearnedPolicy, load_policy
from aoi_gym.agents.training.folder import CHECKPOINT_FILE, CURVES_FOLDER, Progress, RunFolder
from aoi_gym.agents.training.settings import Settings, requested_settings
from aoi_gym.agents.training.validation import validate
from aoi_gym.checks import require_extra
from aoi_gym.errors import InputError, WorkFailedError
from aoi_gym.files import PathLike, as_path, blaming, sole_writer
from aoi_gym.scenario import Scenario, checked_scenario
from aoi_gym.scoring.result import strict
from aoi_gym.theory.optimum import analytic_objective

_FINALISTS = 4
_FINAL_EFFORT = 8
_CHECKPOINT_SECONDS = 30

#: Told the steps done and the best F so far.
Reporter = Callable[[int, float], None]


def train(
    out: PathLike,
    scenario: Scenario | None = None,
    *,
    feedback: str | None = None,
    markov: bool = False,
    seed: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    **overrides: Any,
) -> LearnedPolicy:
    """Train PPO into the folder `out`, as `aoi-gym train` does, and return the best policy.

    `overrides` are the command's other flags, such as `steps` and `history`. What is not given
    takes its default, or with `resume` the saved run's value.
    """
    given = {} if scenario is None else vars(checked_scenario(scenario))
    saved = saved_settings(as_path("out", out)) if resume else None
    settings = requested_settings(saved, given, feedback, markov, seed, overrides)
    return run_training(settings, out, resume, overwrite)


def saved_settings(out: Path) -> Settings | None:
    folder = RunFolder(out)
    return folder.read_run()[0] if folder.is_used else None


def check_can_start(settings: Settings, out: Path, resume: bool, overwrite: bool) -> bool:
    """Refuse what would lose or mix runs. Returns whether there is anything left to do."""
    require_extra("train", "torch", "stable_baselines3", "tensorboard")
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
    settings: Settings,
    out: PathLike,
    resume: bool = False,
    overwrite: bool = False,
    report: Reporter = lambda steps, objective: None,
) -> LearnedPolicy:
    with sole_writer(out) as path:
        if check_can_start(settings, path, resume, overwrite):
            folder = RunFolder(path)
            if overwrite and folder.is_used:
                folder.clear()
            progress = folder.read_checkpoint(settings)
            folder.write_run(settings, progress, finished=False)
            with _one_torch_thread():
                _learn(settings, folder, progress, report)
            _choose(settings, path, progress.finalists)
            folder.write_run(settings, progress, finished=True)
    if not (path / POLICY_FILE).exists():
        raise WorkFailedError(
            f"no checkpoint in {path} converged, so no policy was chosen. Train with more --steps"
        )
    return load_policy(path)


def _learn(settings: Settings, folder: RunFolder, progress: Progress, report: Reporter) -> None:
    from torch.utils.tensorboard import SummaryWriter

    from aoi_gym.agents.training.learner import Learner

    learner = Learner(settings, progress.rollouts)
    if progress.rollouts:
        with blaming(folder.path / CHECKPOINT_FILE):
            learner.restore(progress.learner)
    reference, saved_at = analytic_objective(settings.scenario), time.monotonic()
    every = math.ceil(settings.rollouts / settings.validations)
    curves: Any = SummaryWriter
    with curves(str(folder.path / CURVES_FOLDER), purge_step=learner.steps + 1) as board:
        while learner.rollouts_done < settings.rollouts:
            report(learner.steps, _best_objective(progress))
            scalars = learner.improve()
            is_due = (settings.rollouts - learner.rollouts_done) % every == 0
            if is_due:
                objective = _consider(learner.actor(), learner.steps, settings, progress)
                scalars |= {"F/ppo": objective, "F/analytic": reference}
                scalars["F/ratio"] = objective / reference
            for name, value in scalars.items():
                board.add_scalar(name, value, learner.steps)
            if is_due or time.monotonic() - saved_at > _CHECKPOINT_SECONDS:
                progress.rollouts, progress.learner = learner.rollouts_done, learner.state()
                _save(settings, folder, progress)
                board.flush()
                saved_at = time.monotonic()
        report(learner.steps, _best_objective(progress))


def _consider(actor: Actor, steps: int, settings: Settings, progress: Progress) -> float:
    origin = {
        "command": settings.command(),
        "seed": settings.seed,
        "settings": settings.to_dict(),
        "steps": steps,
    }
    policy = LearnedPolicy(actor, settings.kind, settings.history, settings.scenario, origin)
    objective, usable = validate(policy, settings.seed)
    progress.curve.append(strict({"steps": steps, "objective": objective, "usable": usable}))
    if usable:
        policy.origin["validation_objective"] = objective
        ranked = sorted([*progress.finalists, policy], key=_validation_objective)
        progress.finalists = ranked[:_FINALISTS]
    return objective


def _save(settings: Settings, folder: RunFolder, progress: Progress) -> None:
    folder.write_checkpoint(settings, progress)
    if progress.finalists:
        progress.finalists[0].save(folder.path / POLICY_FILE)
    folder.write_run(settings, progress, finished=False)


def _choose(settings: Settings, path: Path, finalists: list[LearnedPolicy]) -> None:
    """The best of many noisy scores flatters luck, so the finalists race again, for longer."""
    usable = []
    for policy in finalists:
        objective, converges = validate(policy, settings.seed, _FINAL_EFFORT)
        policy.origin["validation_objective"] = objective
        usable += [policy] if converges else []
    if usable:
        min(usable, key=_validation_objective).save(path / POLICY_FILE)
    else:
        (path / POLICY_FILE).unlink(missing_ok=True)


def _validation_objective(policy: LearnedPolicy) -> float:
    return float(policy.origin["validation_objective"])


def _best_objective(progress: Progress) -> float:
    return _validation_objective(progress.finalists[0]) if progress.finalists else math.inf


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
