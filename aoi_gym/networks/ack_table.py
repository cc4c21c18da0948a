"""Trained actors of single users as compiled policies."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Accelerator
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.accelerators.waiting import COVERS_BY_AGE, WaitingAccelerator
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.user_program import user_program
from aoi_gym.observations.users import user_observation
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Floats, Ints

# Users that keep a slot that worked take a few rounds of tries to all find one.
_SETTLING_ROUNDS = 20
LARGEST_ACK_TABLE = 1024


class _UserActor(CompiledPolicy):
    """As `peers` these play in NumPy, to draw what they drew in the first release."""

    memoryless = is_vetted = True

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        pass

    def act(self, view: View, rng: np.random.Generator) -> Array:
        return rng.random(len(view.fresh)) < self._probabilities(view)

    def timescale(self, scenario: Scenario) -> float:
        return _SETTLING_ROUNDS * scenario.cluster_size

    def _probabilities(self, view: View) -> Floats:
        raise NotImplementedError


class UserNetwork(_UserActor):
    """An actor of the basic observation alone."""

    def __init__(self, actor: Actor, config: PolicyConfig) -> None:
        self._actor, self._config = actor, config
        self.feedback, self.history = config.level.name, config.history

    def program(self, scenario: Scenario) -> Program:
        return user_program(self._actor, self._config, scenario)

    def _probabilities(self, view: View) -> Floats:
        config = self._config
        observation = user_observation(config.scenarios.low, config.shown(view.scenario))
        return self._actor.transmit_probabilities(observation.of_columns(**vars(view)))


@dataclass(eq=False)
class AckTable(_UserActor):
    """An actor of k and the age alone."""

    #: By (k − 1, age − 1). The last row and column hold for ever after.
    probabilities: Floats
    settling: float = 0
    feedback, accelerated_in = "ack", COVERS_BY_AGE

    def timescale(self, scenario: Scenario) -> float:
        return self.settling or super().timescale(scenario)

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

    def _probabilities(self, view: View) -> Floats:
        k, age = (
            np.minimum(x, len(self.probabilities)) - 1 for x in (view.since_attempt, view.age)
        )
        probabilities: Floats = self.probabilities[k, age]
        return probabilities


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
