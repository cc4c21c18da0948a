"""An actor of k and the age alone, as a table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Accelerator
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.accelerators.waiting import COVERS_BY_AGE, WaitingAccelerator
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Floats, Ints

LARGEST_ACK_TABLE = 1024


@dataclass(eq=False)
class AckTable(CompiledPolicy):
    #: By (k − 1, age − 1). The last row and column hold for ever after.
    probabilities: Floats
    settling: float
    feedback, accelerated_in = "ack", COVERS_BY_AGE
    memoryless = is_vetted = True

    def timescale(self, scenario: Scenario) -> float:
        return self.settling

    def program(self, scenario: Scenario) -> Program:
        return Program(
            _ask_table, np.array([float(len(self.probabilities))]), self.probabilities.ravel()
        )

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        """Between two attempts k and the age grow together, along a diagonal of the table."""
        top = len(self.probabilities)
        first_age, step = np.indices((top, top))
        hazards = hazard_steps(self.probabilities[step, np.minimum(first_age + step, top - 1)])
        rows = np.column_stack([np.zeros(top), hazards[:, :-1].cumsum(axis=1)])
        rows_tail_and_top = np.append(rows, [hazards[0, -1], top])
        return WaitingAccelerator(_silent_slots, rows_tail_and_top, channel, joins, rng)

    # As `peers`, these two must draw what they drew in the first release.
    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        pass

    def act(self, view: View, rng: np.random.Generator) -> Array:
        top = len(self.probabilities)
        k, age = (np.minimum(count, top) - 1 for count in (view.since_attempt, view.age))
        sending: Array = rng.random(len(k)) < self.probabilities[k, age]
        return sending


@helper
def _look_up(
    known: Knowledge, network: Any, memory: Floats, draw: float, policy: PolicyState
) -> Any:
    top = int(policy.settings[0])
    return policy.table[(min(known.since_attempt, top) - 1) * top + min(known.age, top) - 1]


_ask_table = asking_each_user(_look_up, _look_up)


def _silent_slots(age: int, delivered: bool, draw: float, data: Floats) -> int:
    tail, top = data[-2], int(data[-1])
    first = (min(age, top) - 1) * top
    return next_index(data[first : first + top], tail, 1, draw) - 1
