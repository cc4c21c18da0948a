"""A suite's scores, their means by level, and the folder that holds them."""

import functools
import math
import shutil
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.model.levels import level_named
from aoi_gym.reports.text_tables import write_csv
from aoi_gym.scoring.intervals import Variance, margin, variance_of_mean
from aoi_gym.suite.protocol import PROTOCOLS, VERSION, Version
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import InputError
from aoi_gym.support.formats import damage_reported, read_json, stamped, write_json

SUITE_FILE = "suite.json"
_TASKS_OF_A_LEVEL = 5

Row = dict[str, Any]


@dataclass(frozen=True)
class Report:
    """The scores that `suite.run` returns.

    Args:
        tasks: A row for each policy, task and training run. It has the fields of a `Result`, and
            `task`, `run`, `status`, `reference`, `score`, `score_ci95` and `suite_version`.

    Raises:
        InputError: If the rows are of two versions of the suite.

    Examples:
        >>> from aoi_gym import suite
        >>> report = suite.run("aloha", jobs=1)
        >>> report.tasks[0]["task"], report.arrays("none")["aloha"].shape
        ('none/paper', (1, 5))
    """

    tasks: list[Row]

    def __post_init__(self) -> None:
        versions = sorted({row["suite_version"] for row in self.tasks}, key=str)
        if len(versions) > 1:
            raise InputError(
                f"a report holds one version of the suite, but its rows have {versions}"
            )

    @property
    def version(self) -> Version:
        """The suite's version."""
        return self.tasks[0]["suite_version"] if self.tasks else VERSION

    @functools.cached_property
    def summary(self) -> list[Row]:
        """A row for each policy and level, with its mean `score` and that mean's `ci95`.

        It also has `runs`, `scores` (runs × tasks) and `unscored`. What was not scored counts as 0.
        """
        found = []
        for (policy, level), rows in self.groups().items():
            scores = _by_run_and_task([row["score"] for row in rows])
            errors = _by_run_and_task([np.ptp(row["score_ci95"]) / 2 / 1.96 for row in rows])
            found.append(
                {
                    "policy": policy,
                    "level": level,
                    "score": float(scores.mean()),
                    "ci95": _interval(scores, errors),
                    "runs": len(scores),
                    "unscored": sum(row["status"] != "scored" for row in rows),
                    "scores": scores.tolist(),
                    "suite_version": self.version,
                }
            )
        return found

    def arrays(self, level: str) -> dict[str, Floats]:
        """Give the scores in the form that rliable takes.

        Args:
            level: The feedback level.

        Returns:
            For each policy, an array with a row for each training run and a column for each task.
        """
        name = level_named("level", level).name
        return {
            row["policy"]: np.array(row["scores"]) for row in self.summary if row["level"] == name
        }

    def to_dict(self) -> dict[str, list[Row]]:
        """The report in plain values.

        Returns:
            What `aoi-gym suite --json` prints: `tasks` and `summary`.
        """
        return {"tasks": self.tasks, "summary": self.summary}

    def groups(self) -> dict[tuple[str, str], list[Row]]:
        groups: dict[tuple[str, str], list[Row]] = {}
        for row in self.tasks:
            groups.setdefault((row["policy"], row["task"].partition("/")[0]), []).append(row)
        return groups

    def check_complete(self) -> None:
        """Raises ValueError unless every policy has all its rows, with scores that are numbers."""
        for (policy, level), rows in sorted(
            self.groups().items(), key=lambda group: -len(group[1])
        ):
            counts = Counter(row["task"] for row in rows)
            for task in (
                f"{level}/{name}" for name in PROTOCOLS.get(self.version, PROTOCOLS[VERSION])
            ):
                if counts[task] < max(counts.values()):
                    raise ValueError(f"it has no row for {policy!r} on {task!r}")
        for mean in self.summary:
            if not math.isfinite(mean["score"]):
                raise ValueError(f"a score of {mean['policy']!r} is no number")

    def note_lines(self) -> list[str]:
        """What the rows have to say, with the tasks that share a note on one line."""
        places: dict[tuple[str, str, str], list[str]] = {}
        for row in self.tasks:
            if row["note"]:
                status = "" if row["status"] == "scored" else f", {row['status']}"
                place = " ".join(filter(None, [row["task"], row["run"]]))
                places.setdefault((row["policy"], status, row["note"]), []).append(place)
        return [
            f"{policy} on {', '.join(where)}{status}: {note}"
            for (policy, status, note), where in places.items()
        ]

    def failure_lines(self) -> list[str]:
        failed = (row for row in self.tasks if row["status"] == "failed")
        return [f"{row['policy']} failed on {row['task']}: {row['note']}" for row in failed]

    def save(self, folder: Path) -> None:
        content = stamped("suite", suite_version=self.version, **self.to_dict())
        write_json(folder / SUITE_FILE, content)
        write_csv(folder / "suite.csv", self.tasks)


def _by_run_and_task(values: list[Any]) -> Floats:
    """A group's rows come task by task."""
    return np.array(values, dtype=np.float64).reshape(_TASKS_OF_A_LEVEL, -1).T


def _interval(scores: Floats, errors: Floats) -> list[float]:
    """Of the mean over tasks.

    Each task adds the spread of its training runs, which more runs narrow, and its scoring noise,
    which they do not: all of them are scored on one seed.
    """
    runs, tasks = scores.shape
    parts = [Variance(float(np.square(errors.mean(axis=0)).sum()), math.inf)]
    parts += map(variance_of_mean, scores.T) if runs > 1 else []
    mean, half = float(scores.mean()), margin(parts) / tasks
    return [max(mean - half, 0.0), mean + half]


_FINISHED_FOLDER = "finished"


class SuiteFolder:
    """The rows of every policy that was scored into it. The caller holds the folder's lock.

    `suite.json` is written when a command starts and when it ends. In between, each finished row
    gets a small file, so that a killed command loses none.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._added = path, 0
        self._earlier = saved_report(path) if (path / SUITE_FILE).exists() else Report([])

    def save(self, report: Report) -> None:
        """With the earlier rows of every other policy and level."""
        groups = self._earlier.groups() | report.groups()
        Report([row for rows in groups.values() for row in rows]).save(self._path)
        shutil.rmtree(self._path / _FINISHED_FOLDER, ignore_errors=True)

    def add(self, row: Row) -> None:
        (self._path / _FINISHED_FOLDER).mkdir(exist_ok=True)
        self._added += 1
        file = self._path / _FINISHED_FOLDER / f"{self._added}.json"
        write_json(file, stamped("suite row", row=row))


def saved_report(folder: Path) -> Report:
    """All that the folder holds, even if its last command is unfinished."""
    file = folder / SUITE_FILE
    saved = read_json(file, "suite")
    with damage_reported(file):
        rows = {_key(row): row for row in saved["tasks"]}
    for finished in (folder / _FINISHED_FOLDER).glob("*.json"):
        row = read_json(finished, "suite row")
        with damage_reported(finished):
            rows[_key(row["row"])] = row["row"]
    with damage_reported(file):
        report = Report(list(rows.values()))
        report.check_complete()
    return report


def _key(row: Row) -> tuple[str, str, str | None]:
    return row["policy"], row["task"], row["run"]
