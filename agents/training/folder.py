"""A training run's folder: its settings, its checkpoint and its best policy."""

import importlib.metadata
import math
import platform
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.learned.policy_config import PolicyConfig
from aoi_gym.learned.policy_file import POLICY_FILE, RUN_FILE, LearnedPolicy, is_finished
from aoi_gym.scoring.result import strict
from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import InputError, real, whole
from aoi_gym.support.formats import (
    damage_reported,
    read_archive,
    read_json,
    stamped,
    write_archive,
    write_json,
)

CHECKPOINT_FILE, CURVES_FOLDER = "checkpoint.npz", "tensorboard"
_COUNTS = ("stalls", "cools_from", "search_steps")
_LIBRARIES = ("gymnasium", "numba", "numpy", "stable-baselines3", "torch")

#: Told the work done, all that there will be, and the best F so far.
Reporter = Callable[[int, int, float], None]


@dataclass
class TrainingState:
    """A learner's weights and optimiser, and how its actor is timed."""

    arrays: dict[str, Array]
    config: PolicyConfig
    #: Its last validation's F, with any handicap.
    merit: float = math.inf


@dataclass
class Progress:
    """All that a resumed run needs."""

    rollouts: int = 0
    learner: TrainingState | None = None
    #: The best learner so far, usable or not, to go back to.
    champion: TrainingState | None = None
    #: Validations in a row with no gain, and the rollout at which they began the cooling down.
    stalls: int = 0
    cools_from: int = 0
    #: The best usable policies so far, best first.
    finalists: list[LearnedPolicy] = field(default_factory=list)
    #: Steps, seconds of one core, F and usability at each validation. The last has all the seconds.
    curve: list[dict[str, Any]] = field(default_factory=list)
    #: The decisions that users took in direct searches.
    search_steps: int = 0


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path

    @property
    def is_used(self) -> bool:
        return any((self.path / name).exists() for name in (RUN_FILE, CHECKPOINT_FILE, POLICY_FILE))

    def clear(self) -> None:
        """Remove the run's own files, and only those."""
        for name in (CHECKPOINT_FILE, POLICY_FILE, RUN_FILE):
            (self.path / name).unlink(missing_ok=True)
        shutil.rmtree(self.path / CURVES_FOLDER, ignore_errors=True)

    def read_run(self) -> tuple[TrainingSettings, bool]:
        """The settings, and whether the run is finished."""
        file = self.path / RUN_FILE
        run = read_json(file, "run")
        with damage_reported(file):
            return TrainingSettings.from_dict(run["settings"]), is_finished(run)

    def write_run(self, settings: TrainingSettings, progress: Progress, finished: bool) -> None:
        versions = {name: importlib.metadata.version(name) for name in _LIBRARIES}
        content = {
            "command": settings.command(),
            "settings": settings.to_dict(),
            "versions": {"python": platform.python_version(), **versions},
            "finished": finished,
            "steps": progress.rollouts * settings.rollout_samples,
            "search_steps": progress.search_steps,
            "validations": progress.curve,
        }
        write_json(self.path / RUN_FILE, stamped("run", **content))

    def read_checkpoint(self, settings: TrainingSettings) -> Progress:
        file = self.path / CHECKPOINT_FILE
        if not file.exists():
            return Progress()
        header, arrays = read_archive(file, "checkpoint")
        with damage_reported(file):
            saved = TrainingSettings.from_dict(header["settings"])
            finalists = [
                LearnedPolicy.from_parts(finalist, _under(f"finalist{place}/", arrays))
                for place, finalist in enumerate(header["finalists"])
            ]
            rollouts = whole("rollouts", header["rollouts"], 0, saved.rollouts)
            snapshots = {
                name: TrainingState(
                    _under(f"{name}/", arrays),
                    replace(saved.config, **{x: about["timing"][x] for x in ("period", "slip")}),
                    real("merit", about["merit"] or math.inf, 0, math.inf),
                )
                for name, about in header["snapshots"].items()
            }
            counts: dict[str, Any] = {
                name: whole(name, header[name], 0, 10**18) for name in _COUNTS
            }
            learners = (snapshots["learner"], snapshots.get("champion"))
            progress = Progress(
                rollouts, *learners, finalists=finalists, curve=header["curve"], **counts
            )
        if not settings.continues(saved):
            raise InputError(f"{file} belongs to another run: {saved.command()}")
        return progress

    def write_checkpoint(self, settings: TrainingSettings, progress: Progress) -> None:
        arrays: dict[str, Array] = {}
        snapshots = {}
        for name, each in (("learner", progress.learner), ("champion", progress.champion)):
            if each is not None:
                arrays |= {f"{name}/{part}": array for part, array in each.arrays.items()}
                timing = {"period": each.config.period, "slip": each.config.slip}
                snapshots[name] = strict({"timing": timing, "merit": each.merit})
        for place, policy in enumerate(progress.finalists):
            arrays |= {
                f"finalist{place}/{name}": array for name, array in policy.actor.arrays().items()
            }
        header = stamped(
            "checkpoint",
            settings=settings.to_dict(),
            rollouts=progress.rollouts,
            finalists=[policy.header() for policy in progress.finalists],
            curve=progress.curve,
            snapshots=snapshots,
            **{name: getattr(progress, name) for name in _COUNTS},
        )
        write_archive(self.path / CHECKPOINT_FILE, header, arrays)


def _under(prefix: str, arrays: dict[str, Array]) -> dict[str, Array]:
    return {name[len(prefix) :]: array for name, array in arrays.items() if name.startswith(prefix)}
