"""Policies that are a table of chances."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.arrays import Array, Floats
from aoi_gym.channel.block import Source, Start
from aoi_gym.checks import choice, shown
from aoi_gym.errors import InputError
from aoi_gym.policies.hazard import AgeSource, GapDistribution, GapSource
from aoi_gym.policies.protocol import CompiledPolicy, Plan, Policy, View
from aoi_gym.scenario import Scenario
from aoi_gym.theory.exact import exact_objective

MAX_TABLE_LENGTH = 10_000_000
_TABLE_LEVELS = ("none", "ack")


class TablePolicy(Policy):
    """Transmit with chance h(1), h(2), …; the last entry holds for ever after.

    The index is the slots since the user's last attempt at `none`, and its own age at `ack`.
    Pass the chances, or override `table` to compute them from the scenario.
    """

    _chances: Floats | None = None

    def __init__(self, chances: ArrayLike | None = None, feedback: str | None = None) -> None:
        if chances is not None:
            self._chances = _checked_chances(chances)
        if feedback is not None:
            self.feedback = choice("feedback level for a table", feedback, _TABLE_LEVELS)

    def table(self, scenario: Scenario) -> ArrayLike:
        if self._chances is None:
            raise InputError(f"{type(self).__name__} needs chances, or a table(scenario) method")
        return self._chances

    def plan(self, scenario: Scenario) -> Plan:
        return table_plan(scenario, self.table(scenario), feedback=self.feedback)


class Table(CompiledPolicy):
    """A settled table."""

    memoryless = True

    def __init__(self, chances: ArrayLike, feedback: str = "none") -> None:
        self.feedback = choice("feedback level for a table", feedback, _TABLE_LEVELS)
        checked = _checked_chances(chances)
        changes = np.flatnonzero(checked != checked[-1])
        self.chances = checked[: changes[-1] + 2 if len(changes) else 1]
        self.gaps = GapDistribution(self.chances)

    def act(self, view: View, rng: np.random.Generator) -> Array:
        indices = view.age if self.feedback == "ack" else view.since_attempt
        return rng.random(len(indices)) < self.chances.take(indices - 1, mode="clip")

    def source(self, scenario: Scenario, start: Start, rng: np.random.Generator) -> Source:
        return (AgeSource if self.feedback == "ack" else GapSource)(self.gaps, start, rng)

    def timescale(self, scenario: Scenario) -> float:
        gap, last = self.gaps.mean, float(self.chances[-1])
        if self.feedback == "ack":
            return gap
        silent = max(1 - 1 / gap, 1e-300)
        delivery = (1 - scenario.erasure) * silent ** (scenario.cluster_size - 1) / gap
        rarest = min(delivery, silent**scenario.n_users, last or 1.0)
        return 1 / max(rarest, 1e-300)

    def fingerprint(self) -> str:
        return f"table {self.feedback} {hashlib.sha256(self.chances.tobytes()).hexdigest()}"

    def exact(self, scenario: Scenario) -> float | None:
        if self.feedback == "ack":
            # Two users that are both past the table's end stay there.
            return math.inf if scenario.w > 0 and self.chances[-1] in (0, 1) else None
        if len(self.chances) <= 2:
            return exact_objective(scenario, float(self.chances[-1]), float(1 - self.chances[0]))
        if self.gaps.is_fixed and (scenario.w > 0 or self.gaps.mean <= scenario.n_users):
            return math.inf  # some starting phases collide, or leave no idle slot, for ever
        return None


def table_plan(
    scenario: Scenario,
    chances: ArrayLike,
    params: dict[str, Any] | None = None,
    feedback: str = "none",
    note: str = "",
) -> Plan:
    table = Table(chances, feedback)
    return Plan(table, params, table.exact(scenario), note)


def markov_plan(scenario: Scenario, r: float, s: float, note: str = "") -> Plan:
    return Plan(Table([1 - s, r]), {"r": r, "s": s}, exact_objective(scenario, r, s), note)


def wait_then(slots: int, chance: float) -> Floats:
    """The table that is silent for `slots` slots and then transmits with `chance`."""
    return np.append(np.zeros(slots), chance)


def _checked_chances(chances: ArrayLike) -> Floats:
    try:
        table = np.array(chances, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"a table must be a list of chances, got {shown(chances)}") from None
    if table.ndim != 1 or not 1 <= len(table) <= MAX_TABLE_LENGTH:
        raise InputError(
            f"a table must be a flat list of 1 to {MAX_TABLE_LENGTH:,} chances, "
            f"got shape {table.shape}"
        )
    wrong = np.flatnonzero(~((table >= 0) & (table <= 1)))
    if len(wrong):
        raise InputError(f"chances must be from 0 to 1, got h({wrong[0] + 1}) = {table[wrong[0]]}")
    return table
