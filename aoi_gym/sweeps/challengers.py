"""The rows that `bench` and `sweep` add unasked: any other rule that beats a level's usual ones."""

import contextlib
import functools
import json
import math
from collections.abc import Iterable
from typing import Any

from aoi_gym.compiler.disk_cache import keep, recalled, sources_digest
from aoi_gym.model.levels import ACK, SENSE, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.registry import (
    EXTRA_RULES,
    OPEN_RULES,
    READY_POLICIES,
    NamedPolicy,
    make_policy,
)
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.support.errors import LeftOutError
from aoi_gym.sweeps.cells import Cell
from aoi_gym.sweeps.workers import Workers
from aoi_gym.tuning.race import Entrant, race
from aoi_gym.tuning.second_look import Values

#: These are slow to race, and in no task of suites 1 and 2 are they 1% ahead of `sticky-slot`.
_LIKE_STICKY_SLOT = ("l-mac", "aloha-q")


class _BrieflyTuned(Policy):
    def __init__(self, rule: Any, values: Values) -> None:
        self._rule, self._values = rule, values
        self.feedback, self.heeds = rule.feedback, rule.heeds
        self.revision = -1 - rule.revision  # so that a saved cell never passes for the rule's own

    def plan(self, scenario: Scenario) -> Plan:
        plan: Plan = self._rule.settled(scenario, **self._rule.settings(scenario) | self._values)
        return plan.noting("it was tuned briefly; name it to tune it in full")


def challengers(scored: list[Cell], workers: Workers) -> list[Cell]:
    """At most one for each scenario and level of these cells."""
    to_beat: dict[tuple[Scenario, str], float] = {}
    for cell in scored:
        # The default scenario must stay quick, and a test shows that none leads there.
        if cell.result and cell.scenario != Scenario() and cell.scenario.w > 0:
            contest = cell.scenario, cell.result.feedback
            objective = cell.result.objective if cell.result.converged else math.inf
            to_beat[contest] = min(objective, to_beat.get(contest, math.inf))
    cells, method = [], scored[0].method
    tasks = [
        (_winner, EXTRA_RULES, scenario, [level], best, method.warmup)
        for (scenario, level), best in to_beat.items()
    ]
    for (scenario, _), found in zip(to_beat, _outcomes(tasks, workers), strict=True):
        if isinstance(found, BaseException):
            raise found
        if found:
            cells.append(Cell(_briefly_tuned(*found), scenario, method))
    return cells


def best_rule(scenario: Scenario, level: Level) -> NamedPolicy:
    """Of this level's tuned rules, within a few percent. At `sense` those of `ack` race too."""
    levels = [ACK.name, SENSE.name] if level is SENSE else [level.name]
    names = tuple(name for name in READY_POLICIES if hasattr(make_policy(name), "settled"))
    return _briefly_tuned(*_winner(names, scenario, levels, math.inf, None))


def _briefly_tuned(name: str, values: Values) -> NamedPolicy:
    return NamedPolicy(name, _BrieflyTuned(make_policy(name), values), is_built_in=True)


def _outcomes(tasks: list[tuple[Any, ...]], workers: Workers) -> Iterable[Any]:
    futures = [workers.submit(*task) for task in tasks]
    outcomes: dict[Any, Any] = {}
    while waiting := [future for future in futures if future not in outcomes]:
        outcomes.update(workers.finished(waiting))
    return [outcomes[future] for future in futures]


def _winner(
    names: tuple[str, ...],
    scenario: Scenario,
    levels: list[str],
    to_beat: float,
    warmup: int | None,
) -> Any:
    names = tuple(name for name in names if name not in _LIKE_STICKY_SLOT)
    if not scenario.smallest:  # there the rules that are told N do better
        names = tuple(name for name in names if name not in OPEN_RULES)
    rules: dict[str, Any] = {name: make_policy(name) for name in names}
    sources = [sources_digest(type(rule).__module__) for rule in rules.values()]
    key = (sources_digest(__name__), sources, vars(scenario), names, levels, to_beat, warmup)
    if stored := recalled("tuning", key):
        return json.loads(stored)
    entrants = {}
    for name, rule in rules.items():
        if rule.feedback in levels:
            with contextlib.suppress(LeftOutError):
                build = functools.partial(rule.settled, scenario)
                entrants[name] = Entrant(build, rule.settings(scenario))
    token = scored_warmup.set(warmup)
    try:
        found = race(entrants, scenario, to_beat)
    finally:
        scored_warmup.reset(token)
    keep("tuning", key, json.dumps(found).encode())
    return found
