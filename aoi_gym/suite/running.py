"""Scores entrants on the suite, with a sweep's workers and saved cells."""

import contextlib
import inspect
import warnings
from collections import Counter
from dataclasses import fields, replace
from typing import Any

from aoi_gym.model.levels import level_named
from aoi_gym.scoring.result import Result, strict
from aoi_gym.suite.entrants import Entry, as_entered, entries_of, snapshot_of, with_held_out
from aoi_gym.suite.protocol import VERSION, Version, checked_version
from aoi_gym.suite.report import Report, SuiteFolder
from aoi_gym.suite.tasks import VERSIONS
from aoi_gym.support.files import PathLike, sole_writer
from aoi_gym.sweeps.cells import Cell
from aoi_gym.sweeps.runner import Reporter, run_cells
from aoi_gym.sweeps.store import Store, spelt_call
from aoi_gym.sweeps.workers import checked_jobs


def run(
    policies: Any,
    level: str | None = None,
    *,
    version: Version = VERSION,
    jobs: int | None = None,
    dask: str | None = None,
    out: PathLike | None = None,
    trust: bool = False,
) -> Report:
    """Score policies on the suite: five tasks at each feedback level, by a fixed method.

    Args:
        policies: An entry, or a list of them. An entry is a policy, or a function from a `Task` to
            a policy or to a list with one for each training seed. It may also be a folder with a
            run `LEVEL/SCENARIO/seedN`, or a stable-baselines3 `seedN.zip`, for each task and seed.
        level: The tasks' feedback level. By default it is each entry's own, or the next above.
        version: The suite's version: 2 or "open".
        jobs: The number of local processes. By default there is one for each core.
        dask: The address of a Dask scheduler, to use in place of local processes.
        out: A folder that keeps each result as it finishes. The same call then resumes.
        trust: True lets a saved model load code of its own, which can do anything.

    Returns:
        The scores. A task that is missing or fails scores 0, and its row says why.

    Raises:
        InputError: If an argument cannot be used, or an entry needs more feedback than `level`.

    Examples:
        >>> from aoi_gym import suite
        >>> report = suite.run("optimal-aloha", jobs=1)
        >>> [(row["level"], round(row["score"], 2)) for row in report.summary]
        [('none', 0.25)]
    """
    call = spelt_call("suite.run", policies, level=level, version=version, out=out)
    report, notice = scored(policies, level, version, jobs, dask, out, trust, call)
    for remark in filter(None, [notice, *report.failure_lines()[:1]]):
        warnings.warn(remark, stacklevel=2)
    return report


def scored(
    policies: Any,
    level: str | None,
    version: Version,
    jobs: int | None,
    dask: str | None,
    out: PathLike | None,
    trust: bool,
    command: str,
    meter: Reporter = lambda done, total: None,
) -> tuple[Report, str]:
    """The report, and any notice about the saved cells."""
    wanted = None if level is None else level_named("level", level)
    version = checked_version(version)
    checked_jobs(jobs, dask)
    with contextlib.nullcontext() if out is None else sole_writer(out) as folder:
        store = None if folder is None else Store(folder, {"suite": version}, command)
        entrants = policies if isinstance(policies, list | tuple) else [policies]
        entries = _entries(entrants, wanted, version, trust)
        cells = [
            Cell(entry.policy, entry.task.scenario, entry.task.method) if entry.policy else None
            for entry in entries
        ]
        entry_of = {cell: entry for entry, cell in zip(entries, cells, strict=True) if cell}
        saved = None if folder is None else SuiteFolder(folder)

        def so_far() -> Report:
            return Report([_row(entry, cell) for entry, cell in zip(entries, cells, strict=True)])

        def on_finished(cell: Cell) -> None:
            if saved:
                saved.add(_row(entry_of[cell], cell))

        if saved:
            saved.save(so_far())
        run_cells(list(entry_of), jobs, dask, store, meter, on_finished)
        report = so_far()
        if saved:
            saved.save(report)
    return report, store.notice if store else ""


def _entries(entrants: Any, level: Any, version: Version, trust: bool) -> list[Entry]:
    entries, seen = [], Counter[str]()
    for place, entrant in enumerate(entrants):
        own = entries_of(entrant, level, VERSIONS[version], trust)
        if any(inspect.isfunction(later) for later in entrants[place + 1 :]):
            own = list(map(snapshot_of, own))
        seen[own[0].entrant] += 1
        if (count := seen[own[0].entrant]) > 1:  # two objects of one class
            for entry in own:
                entry.entrant += f"#{count}"
                entry.policy = entry.policy and replace(
                    entry.policy, name=f"{entry.policy.name}#{count}"
                )
        entries += own
    return with_held_out(list(map(as_entered, entries)), VERSIONS[version])


def _row(entry: Entry, cell: Cell | None) -> dict[str, Any]:
    task, result = entry.task, cell.result if cell else None
    error = entry.error or (cell.error if cell else "")
    if result:
        row = result.to_dict()
    else:
        row = dict.fromkeys(each.name for each in fields(Result) if each.name != "curves")
        why = error or entry.missing or (cell and cell.left_out) or "it is not scored yet"
        row |= {**strict(vars(task.scenario)), "converged": False, "note": why}
    scores, status = [0.0] * 3, "failed" if error else "missing"
    if result:
        status = "scored"
        (low, high), least = result.ci95, (result.lower_bound or result.objective) / 2
        scores = [task.score(max(each, least)) for each in (result.objective, high, low)]
    return row | {
        "policy": entry.entrant,
        "task": task.name,
        "suite_version": task.version,
        "run": entry.run,
        "status": status,
        "reference": task.reference,
        "score": scores[0],
        "score_ci95": scores[1:],
    }
