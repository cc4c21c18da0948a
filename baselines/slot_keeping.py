"""Keep a slot that worked: known as L-BEB, and as basic CSMA/ECA."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import COVERS, Accelerator
from aoi_gym.accelerators.waiting import WaitingAccelerator, silent_slots
from aoi_gym.baselines.parameters import LONGEST_WAIT, Real, Whole
from aoi_gym.baselines.tuned import (
    TunedRule,
    usual_gap,
)
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, View
from aoi_gym.policies.ranges import Range
from aoi_gym.support.arrays import Array, Floats, Ints
from aoi_gym.theory.tdma_schedules import can_lock_in, settling_slots, why_runs_mislead

_SLOWEST_TUNED_SETTLING = 2500


def _silent_slots(age: int, delivered: bool, draw: float, settings: Floats) -> int:
    period, leave = settings[0], settings[1]
    if delivered and draw >= leave:
        return int(period) - 1
    return int(period * (draw / leave if delivered else draw))


_wait = helper(_silent_slots)


@helper
def _keep_slot(
    known: Knowledge, network: Any, memory: Floats, draw: float, policy: PolicyState
) -> bool:
    """Its memory is the slots that it still has to wait."""
    if known.fresh or memory[0] == 0:
        memory[0] = _wait(known.age, known.delivered, draw, policy.settings)
    else:
        memory[0] -= 1
    return bool(memory[0] == 0)


_ask_keepers = asking_each_user(_keep_slot, _keep_slot)


@dataclass
class _Keepers(CompiledPolicy):
    period: int
    leave: float
    feedback, accelerated_in = "ack", COVERS

    @property
    def _settings(self) -> Floats:
        return np.array([self.period, self.leave], float)

    def program(self, scenario: Scenario) -> Program:
        return Program(_ask_keepers, self._settings, memory=1)

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        return WaitingAccelerator(_silent_slots, self._settings, channel, joins, rng)

    # As `peers`, these two must draw what they drew when they were released.
    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._waits = np.zeros(size, dtype=np.int64)

    def act(self, view: View, rng: np.random.Generator) -> Array:
        draws = rng.random(len(view.age))
        anew = silent_slots(_silent_slots, view.age, view.delivered, draws, self._settings)
        self._waits = np.where(view.fresh | (self._waits == 0), anew, self._waits - 1)
        sending: Array = self._waits == 0
        return sending

    def timescale(self, scenario: Scenario) -> float:
        return settling_slots(scenario, self.period, self.leave)


def _period_range(scenario: Scenario) -> Range:
    longest = 2 ** math.ceil(math.log2(max(5 * usual_gap(scenario), 2 * scenario.n_users)))
    # A period that takes longer to settle than a run's warm-up can last cannot be scored.
    least = math.ceil(scenario.cluster_size / scenario.capacity)
    periods = range(least, 2 * scenario.cluster_size)
    quick = (at for at in periods if settling_slots(scenario, at, 0) < _SLOWEST_TUNED_SETTLING)
    return Range(next(quick, periods.stop), min(longest, LONGEST_WAIT))


class SlotKeeping(TunedRule):
    """After a delivery, send again in `period` slots.

    After a failure, or with probability `leave` after a delivery, send in a uniform 1 to `period`.
    What is not given is tuned.
    """

    feedback, revision = "ack", 1
    parameters = {
        "period": Whole(1, LONGEST_WAIT, _period_range),
        "leave": Real(0, 1, Range(0.0, 0.5, coarseness=4)),
    }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        period, leave = values["period"], values["leave"]
        exact = math.inf if period == 1 and can_lock_in(scenario) else None
        doubt = why_runs_mislead(scenario, period, leave)
        plan = Plan(_Keepers(period, leave), values, exact, doubt=doubt)
        return plan if leave else plan.repeating(period, scenario)
