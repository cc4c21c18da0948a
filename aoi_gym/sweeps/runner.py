"""Evaluates every (policy, scenario) cell of a grid."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterable, Mapping
from dataclasses import asdict
from typing import Any

from aoi_gym.catalog.names import PolicyLike
from aoi_gym.model.scenario import Scenario
from aoi_gym.reports.scores import Score
from aoi_gym.reports.tables import write_table_against
from aoi_gym.scoring.method import Method
from aoi_gym.support.files import PathLike, sole_writer
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.sweeps.cells import Cell, grid_cells, labelled_by_keys, rows_of
from aoi_gym.sweeps.grid import listed, scenario_grid
from aoi_gym.sweeps.store import Store, spelt_call
from aoi_gym.sweeps.workers import checked_jobs, outcomes

#: Told how many cells are done, and how many there are.
Reporter = Callable[[int, int], None]


class SweepError(RuntimeError):
    """Some cells of a sweep failed. The others' results are not lost.

    Args:
        rows: The results of the cells that worked.
        failures: For each cell that failed, its policy, its scenario and its error.

    Examples:
        >>> import aoi_gym
        >>> class Broken(aoi_gym.Policy):
        ...     def act(self, view, rng):
        ...         return 1 / 0
        >>> try:
        ...     aoi_gym.sweep(["aloha", Broken], slots=1000, jobs=1)
        ... except aoi_gym.SweepError as error:
        ...     print(len(error.rows), len(error.failures))
        1 1
    """

    def __init__(self, rows: list[dict[str, Any]], failures: list[dict[str, Any]]) -> None:
        super().__init__(rows, failures)
        self.rows, self.failures = rows, failures

    def __str__(self) -> str:
        return f"{len(self.failures)} cells failed; the first: {self.failures[0]}"


def sweep(
    policies: PolicyLike | Iterable[PolicyLike] | Mapping[str, Any] | None = None,
    scenario: Scenario | Iterable[Scenario] | None = None,
    *,
    level: str | Iterable[str] | None = None,
    runs: int | None = None,
    slots: int | None = None,
    seed: int = 0,
    warmup: int | None = None,
    age_limit: int | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    out: PathLike | None = None,
    trust: bool = False,
    **scenario_values: Any,
) -> list[dict[str, Any]]:
    """Evaluate policies in every scenario of a grid.

    Args:
        policies: A policy or a list of them, as for `evaluate`, or "all" for every built-in one.
            By default they are the paper's, and each level's leading rules and network. A dict
            gives them labels, and a list as its value is one learner's training seeds. Those make
            one row, whose interval includes their spread.
        scenario: A scenario or a list of them, which `scenario_values` change. By default it is
            the paper's.
        level: A feedback level or a list of them. Policies of other levels are passed over.
        runs: The number of independent runs. More of them narrow the interval.
        slots: The slots that each run measures. Both have the defaults of `evaluate`.
        seed: The same seed gives the same result.
        warmup: The slots that each run discards first. By default it suits the policy and N.
        age_limit: The result tells how often an age exceeds this. By default it is 5N.
        jobs: The number of local processes. By default there is one for each core.
        dask: The address of a Dask scheduler, to use in place of local processes.
        out: A folder that keeps each result as it finishes. The same call then resumes. A sweep
            over one field also writes its table there, as Markdown and LaTeX.
        trust: True lets a saved model load code of its own, which can do anything.
        **scenario_values: A value, or a list of values, for any of `Scenario`'s arguments.

    Returns:
        A `Result.to_dict()` for each scenario and policy. The list suits `pandas.DataFrame`.

    Raises:
        InputError: If an argument cannot be used, or `out` was made by another method.
        SweepError: At the end, if any cell failed.

    Examples:
        >>> import aoi_gym
        >>> rows = aoi_gym.sweep("analytic", cluster_size=[5, 10], jobs=1)
        >>> [(row["cluster_size"], round(row["objective"])) for row in rows]
        [(5, 8), (10, 15)]
    """
    method = Method(runs, slots, seed, warmup, age_limit)
    chosen: list[Any] | None = None
    if isinstance(policies, Mapping):
        chosen = labelled_by_keys(policies)
    elif policies is not None:
        chosen = listed("policies", policies)
    levels = [] if level is None else listed("level", level)
    cells = grid_cells(
        chosen, scenario_grid(scenario=scenario, **scenario_values), method, levels, trust
    )
    checked_jobs(jobs, dask)
    settings = {"scenario": scenario, "level": level, **scenario_values, **asdict(method)}
    call = spelt_call("sweep", policies, **settings, out=out)
    with contextlib.nullcontext() if out is None else sole_writer(out) as folder:
        store = None if folder is None else Store(folder, asdict(method), call)
        with progress("Evaluating", PATIENCE_SECONDS) as meter:
            run_cells(cells, jobs, dask, store, meter)
        if folder is not None:
            write_table_against(folder, [Score(*row) for row in rows_of(cells)])
    if store and store.notice:
        warnings.warn(store.notice, stacklevel=2)
    if left_out := [cell.left_out for cell in cells if cell.left_out]:
        warnings.warn(f"{len(left_out)} cells were left out: {left_out[0]}", stacklevel=2)
    rows = [result.to_dict() for _, result in rows_of(cells)]
    if failures := [cell.failure() for cell in cells if cell.error]:
        raise SweepError(rows, failures)
    return rows


def run_cells(
    cells: list[Cell],
    jobs: int | None = None,
    dask: str | None = None,
    store: Store | None = None,
    report: Reporter = lambda done, total: None,
    on_finished: Callable[[Cell], None] = lambda cell: None,
) -> None:
    """Give each cell its result, its error or its reason for being left out."""
    if store:
        store.claim(cells)
        for cell in cells:
            cell.result = store.load(cell)
    todo = [cell for cell in cells if not cell.result]
    for cell in cells:
        if cell.result:
            on_finished(cell)
    report(len(cells) - len(todo), len(cells))
    if len(todo) > 2 and jobs != 1:
        # Neighbours need the same kernels, which two workers would both compile.
        todo.insert(1, todo.pop())
    tasks = {x: functools.partial(x.method.evaluate, x.policy, x.scenario) for x in todo}
    for done, (cell, outcome) in enumerate(outcomes(tasks, jobs, dask), len(cells) - len(todo) + 1):
        if isinstance(outcome, BaseException):
            cell.fail(outcome)
        else:
            cell.result = outcome
            if store:
                store.save(cell)
        on_finished(cell)
        report(done, len(cells))
