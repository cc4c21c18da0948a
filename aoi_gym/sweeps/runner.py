"""Scores every (policy, scenario) cell of a grid, simulating each distinct trajectory once.

A cell takes two tasks: settling the policy, which may tune it, and simulating what it settled on.
Cells that settle on the same behaviour on the same channel share the second. Where cells are
saved, a user's policy is first probed, to see whether it has changed.
"""

import contextlib
import itertools
import uuid
import warnings
from collections import Counter, deque
from collections.abc import Callable, Hashable, Iterable, Mapping
from concurrent import futures
from dataclasses import asdict, dataclass, field
from functools import partial
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.registry import PolicyLike
from aoi_gym.reports.scores import Score
from aoi_gym.reports.table_against import write_table_against
from aoi_gym.scoring.evaluation import Method, score, settle
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, sole_writer
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.sweeps.calls import spelt_call
from aoi_gym.sweeps.cells import Cell, grid_cells, rows_of
from aoi_gym.sweeps.challengers import challengers
from aoi_gym.sweeps.grid import listed, scenario_grid
from aoi_gym.sweeps.identity import needs_probe, policy_digest, probe_digest
from aoi_gym.sweeps.labels import labelled_by_keys
from aoi_gym.sweeps.store import Store
from aoi_gym.sweeps.workers import Workers, checked_jobs, open_workers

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
    runs: int = 10,
    slots: int = 100_000,
    seed: int = 0,
    warmup: int | None = None,
    age_limit: int | None = None,
    jobs: int | None = None,
    dask: str | None = None,
    out: PathLike | None = None,
    trust: bool = False,
    **scenario_values: Any,
) -> list[dict[str, Any]]:
    """Score policies in every scenario of a grid.

    Args:
        policies: A policy or a list of them, as for `evaluate`, or "all" for every built-in one.
            By default the usual ones, and any other rule that beats them at its level. A dict
            gives them labels, and a list as its value is one learner's training seeds. Those make
            one row, whose interval includes their spread.
        scenario: A scenario or a list of them, which `scenario_values` change. By default it is
            the paper's.
        level: A feedback level or a list of them. Policies of other levels are passed over.
        runs: The number of independent runs. More of them narrow the interval.
        slots: The slots that each run measures.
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
        InputError: If an argument cannot be used, or `out` was scored by another method.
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
        with progress("Scoring", PATIENCE_SECONDS) as meter:
            run_cells(cells, jobs, dask, store, meter, with_challengers=policies is None)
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
    with_challengers: bool = False,
) -> None:
    """Give each cell its result, its error or its reason for being left out.

    Any challengers are put into `cells`, each among its own scenario's.
    """
    done = itertools.count(1)

    def finish(finished: Iterable[Cell]) -> None:
        for cell in finished:
            on_finished(cell)
            report(next(done), len(cells))

    report(0, len(cells))
    finish(_loaded(cells, store))
    with open_workers(jobs, dask, sum(not cell.result for cell in cells)) as workers:
        finish(_CellQueue(cells, workers, store).finished_cells())
        if with_challengers:
            places = {cell.scenario: place for place, cell in enumerate(cells)}
            cells += (added := challengers(cells, workers))
            cells.sort(key=lambda cell: places[cell.scenario])
            finish(_loaded(added, store))
            finish(_CellQueue(added, workers, store).finished_cells())


def _loaded(cells: list[Cell], store: Store | None) -> list[Cell]:
    """Those whose results the store has."""
    if store:
        policies = {id(cell.policy): cell.policy for cell in cells}
        digests = {key: policy_digest(policy) for key, policy in policies.items()}
        for cell in cells:
            cell.digest = digests[id(cell.policy)]
            if not needs_probe(cell.policy):
                cell.result = store.load(cell)
    return [cell for cell in cells if cell.result]


@dataclass
class _Trajectory:
    waiting: list[tuple[Cell, Plan]] = field(default_factory=list)
    outcome: Measurement | BaseException | None = None


class _CellQueue:
    def __init__(self, cells: list[Cell], workers: Workers, store: Store | None) -> None:
        self._first_scenario = cells[0].scenario if cells else None
        cells = [cell for cell in cells if not cell.result]
        families = {
            family: place for place, family in enumerate(dict.fromkeys(c.family for c in cells))
        }
        self._todo = deque(sorted(cells, key=lambda cell: families[cell.family]))
        if len(cells) > 2 and workers.capacity > 1:
            # Neighbours need the same kernels, which two workers would both compile.
            self._todo.insert(1, self._todo.pop())
        self._workers, self._store = workers, store
        self._running: dict[futures.Future[Any], Callable[[Any], list[Cell]]] = {}
        self._unfinished = Counter(cell.family for cell in cells)
        self._trajectories: dict[Hashable, dict[Hashable, _Trajectory]] = {}

    def finished_cells(self) -> Iterable[Cell]:
        while self._todo or self._running:
            while self._todo and len(self._running) < self._workers.capacity:
                cell = self._todo.popleft()
                if self._store and needs_probe(cell.policy):
                    self._submit(
                        partial(self._probed, cell), probe_digest, cell.policy, cell.scenario
                    )
                else:
                    self._settle(cell)
            for future, outcome in self._workers.finished(self._running):
                for cell in self._running.pop(future)(outcome):
                    self._unfinished[cell.family] -= 1
                    if not self._unfinished[cell.family]:
                        self._trajectories.pop(cell.family, None)
                    yield cell

    def _submit(self, then: Callable[[Any], list[Cell]], *task: Any) -> None:
        self._running[self._workers.submit(*task)] = then

    def _settle(self, cell: Cell) -> None:
        self._submit(partial(self._settled, cell), settle, cell.policy, cell.scenario, cell.method)

    def _probed(self, cell: Cell, digest: str | BaseException) -> list[Cell]:
        """A policy that fails its probe matches no saved cell, and goes on to fail by name."""
        assert self._store is not None
        cell.digest += f" {digest if isinstance(digest, str) else uuid.uuid4().hex}"
        cell.result = self._store.load(cell)
        if cell.result:
            return [cell]
        self._settle(cell)
        return []

    def _settled(self, cell: Cell, plan: Plan | BaseException) -> list[Cell]:
        if isinstance(plan, BaseException):
            cell.fail(plan)
            cell.is_refused = isinstance(plan, InputError)
            return [cell]
        if cell.scenario == self._first_scenario:
            cell.played = plan.policy
        known = self._trajectories.setdefault(cell.family, {})
        key = _behaviour(cell, plan)
        if key not in known:
            known[key] = _Trajectory()
            then = partial(self._simulated, known[key])
            self._submit(then, cell.method.simulate, plan.policy, cell.scenario)
        known[key].waiting.append((cell, plan))
        outcome = known[key].outcome
        return [] if outcome is None else self._simulated(known[key], outcome)

    def _simulated(self, trajectory: _Trajectory, found: Measurement | BaseException) -> list[Cell]:
        waiting, trajectory.waiting, trajectory.outcome = trajectory.waiting, [], found
        for cell, plan in waiting:
            if isinstance(found, BaseException):
                cell.fail(found)
            else:
                name = cell.policy.alias or cell.policy.name
                cell.result = score(name, plan, cell.scenario, cell.method, found)
                if self._store:
                    self._store.save(cell)
        return [cell for cell, _ in waiting]


def _behaviour(cell: Cell, plan: Plan) -> Hashable:
    """Equal for cells of a family whose users act the same."""
    behaviour = plan.policy.fingerprint() or (id(cell.policy), repr(plan.params))
    return behaviour, cell.scenario if plan.policy.depends_on_cost else None
