"""Several training runs, on the same workers as a sweep."""

from collections import deque
from collections.abc import Iterator
from concurrent import futures
from pathlib import Path
from typing import Any

from aoi_gym.agents.policy_file import POLICY_FILE, LearnedPolicy
from aoi_gym.agents.training.run import check_can_start, run_training
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.support.files import writable_folder
from aoi_gym.sweeps.workers import open_workers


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
    todo = deque(runs)
    running: dict[futures.Future[Any], Path] = {}
    with open_workers(jobs, dask, len(runs)) as workers:
        while todo or running:
            while todo and len(running) < workers.capacity:
                folder = todo.popleft()
                # Resuming, so that a run whose worker dies carries on when it is sent again.
                task = (runs[folder], folder.resolve(), not overwrite, overwrite)
                running[workers.submit(run_training, *task)] = folder
            for future, outcome in workers.finished(running):
                folder = running.pop(future)
                if isinstance(outcome, LearnedPolicy) and dask is not None:
                    # The worker's disk may not be this one.
                    outcome.save(writable_folder(folder) / POLICY_FILE)
                yield folder, outcome
