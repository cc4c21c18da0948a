"""Policies that are a table of probabilities."""

import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.accelerators.block import COVERS, Accelerator
from aoi_gym.accelerators.event_driven import TableAccelerator
from aoi_gym.accelerators.gaps import GapDistribution, next_index
from aoi_gym.accelerators.waiting import COVERS_BY_AGE, WaitingAccelerator
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.outcome import OutcomeSource
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.engine.slot_loop import SlotLoop
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import ACK, NONE, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy, View
from aoi_gym.support.arrays import Array, Floats, Ints
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError
from aoi_gym.theory.exact import exact_or_none
from aoi_gym.theory.tdma_schedules import can_lock_in

MAX_TABLE_LENGTH = 10_000_000
#: The field of `View` that indexes a table, at each level that has tables.
_INDEX = {NONE: "since_attempt", ACK: "gain"}
_TABLE_LEVELS = {level.name: level for level in _INDEX}


class TablePolicy(Policy):
    """A policy that looks its probability of sending up in a table. It is the fastest kind.

    Args:
        chances: The probabilities h(1), h(2), and so on. The last holds for ever after. Leave it
            out in a subclass that overrides `table`.
        feedback: With "none", the index is the number of slots since the user's last attempt.
            With "ack" it is the user's gain, and a user with no gain is silent.

    Raises:
        InputError: If an entry is no probability, or the level is another one.

    Examples:
        >>> import aoi_gym
        >>> rest_three_slots = aoi_gym.TablePolicy([0, 0, 0, 0.15])
        >>> aoi_gym.evaluate(rest_three_slots).ratio < 1
        True
    """

    _probabilities: Floats | None = None

    def __init__(self, chances: ArrayLike | None = None, feedback: str | None = None) -> None:
        if chances is not None:
            self._probabilities = _checked_probabilities(chances)
        if feedback is not None:
            self.feedback = level_named("feedback level for a table", feedback, _TABLE_LEVELS).name

    def table(self, scenario: Scenario) -> ArrayLike:
        """Override this to compute the table from the scenario.

        Args:
            scenario: The scenario that is about to be played.

        Returns:
            The probabilities h(1), h(2), and so on.
        """
        if self._probabilities is None:
            raise InputError(f"{type(self).__name__} needs chances, or a table(scenario) method")
        return self._probabilities

    def plan(self, scenario: Scenario) -> Plan:
        return table_plan(scenario, self.table(scenario), feedback=self.feedback)


class Table(CompiledPolicy):
    """A settled table."""

    memoryless = is_vetted = True

    def __init__(self, probabilities: ArrayLike, feedback: str = "none") -> None:
        self.feedback = level_named("feedback level for a table", feedback, _TABLE_LEVELS).name
        checked = _checked_probabilities(probabilities)
        changes = np.flatnonzero(checked != checked[-1])
        self.probabilities = checked[: changes[-1] + 2 if len(changes) else 1]
        self.gaps, self.index = (
            GapDistribution(self.probabilities),
            _INDEX[_TABLE_LEVELS[self.feedback]],
        )
        self.is_by_gain = self.index == _INDEX[ACK]
        self.accelerated_in = COVERS_BY_AGE if self.is_by_gain else COVERS

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        pass

    def act(self, view: View, rng: np.random.Generator) -> Array:
        indices = getattr(view, self.index)
        probabilities = self.probabilities.take(indices - 1, mode="clip") * (indices > 0)
        sending: Array = rng.random(len(indices)) < probabilities
        return sending

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        if not self.is_by_gain:
            return TableAccelerator(self.gaps, channel.shape, rng)
        # A gain that grows by 1 in each slot lets a user draw its whole wait at once.
        hazard_and_tail = np.append(self.gaps.hazard, self.gaps.tail)
        return WaitingAccelerator(_silent_slots, hazard_and_tail, channel, joins, rng)

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> OutcomeSource:
        if self.is_by_gain or self.is_accelerated(channel.scenario):
            return super().source(channel, joins, rng)
        loop = SlotLoop(self.program(channel.scenario), NONE, channel, np.zeros_like(joins), rng)
        channel.state.since_attempt[:] = self.gaps.stationary_indices(rng.random(joins.size))
        loop.start_as_they_are()
        return loop

    def starts_steady(self, scenario: Scenario) -> bool:
        return not self.is_by_gain

    def program(self, scenario: Scenario) -> Program:
        return Program(_ask_table, np.array([float(self.is_by_gain)]), self.probabilities)

    def timescale(self, scenario: Scenario) -> float:
        gap, last = self.gaps.mean, float(self.probabilities[-1])
        if self.is_by_gain:
            return gap
        silent, success = max(1 - 1 / gap, 1e-300), 1 - float(scenario.users.erasure.max())
        delivery = success * silent ** (scenario.cluster_size - 1) / gap
        rarest = min(delivery, silent**scenario.n_users, last or 1.0)
        return 1 / max(rarest, 1e-300)

    def fingerprint(self) -> str:
        return f"table {self.feedback} {hashlib.sha256(self.probabilities.tobytes()).hexdigest()}"

    def exact(self, scenario: Scenario) -> float | None:
        if len(self.probabilities) <= 2 and not self.is_by_gain:
            return exact_or_none(
                scenario, float(self.probabilities[-1]), float(1 - self.probabilities[0])
            )
        if not can_lock_in(scenario):
            return None
        if self.is_by_gain:
            # Two users that are both past the table's end stay there.
            return math.inf if scenario.w > 0 and self.probabilities[-1] in (0, 1) else None
        if self.gaps.is_fixed and (scenario.w > 0 or self.gaps.mean <= scenario.n_users):
            return math.inf  # some starting phases collide, or leave no idle slot, for ever
        return None


@helper
def _look_up(
    known: Knowledge, network: Any, memory: Floats, draw: float, policy: PolicyState
) -> Any:
    is_by_gain, table = policy.settings[0], policy.table
    index = known.gain if is_by_gain else known.since_attempt
    return table[min(index, len(table)) - 1] if index else 0.0


def _silent_slots(age: int, delivered: bool, draw: float, hazard_and_tail: Floats) -> int:
    return next_index(hazard_and_tail[:-1], hazard_and_tail[-1], age, draw) - age


_ask_table = asking_each_user(_look_up, _look_up)


def table_plan(
    scenario: Scenario,
    probabilities: ArrayLike,
    params: dict[str, Any] | None = None,
    feedback: str = "none",
    note: str = "",
) -> Plan:
    table = Table(probabilities, feedback)
    plan = Plan(table, params, table.exact(scenario), note)
    keeps_slots = table.gaps.is_fixed and table.is_by_gain and not scenario.has_arrivals
    return plan.repeating(round(table.gaps.mean), scenario) if keeps_slots else plan


def markov_plan(scenario: Scenario, r: float, s: float, note: str = "") -> Plan:
    return Plan(Table([1 - s, r]), {"r": r, "s": s}, exact_or_none(scenario, r, s), note)


def wait_then(slots: int, probability: float) -> Floats:
    """The table that is silent for `slots` slots and then transmits with `probability`."""
    return np.append(np.zeros(slots), probability)


def _checked_probabilities(probabilities: ArrayLike) -> Floats:
    try:
        table = np.array(probabilities, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(
            f"a table must be a list of probabilities, got {shown(probabilities)}"
        ) from None
    if table.ndim != 1 or not 1 <= len(table) <= MAX_TABLE_LENGTH:
        raise InputError(
            f"a table must be a flat list of 1 to {MAX_TABLE_LENGTH:,} probabilities, "
            f"got shape {table.shape}"
        )
    wrong = np.flatnonzero(~((table >= 0) & (table <= 1)))
    if len(wrong):
        raise InputError(
            f"probabilities must be from 0 to 1, got h({wrong[0] + 1}) = {table[wrong[0]]}"
        )
    return table
