"""Trained actors as compiled policies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Source
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.accelerators.waiting import WaitingSource
from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import forward, on_stack, packed
from aoi_gym.agents.inputs import (
    MEMORY,
    PACE,
    ceiling,
    has_nothing_to_send,
    known_to,
    remember,
    signature,
    take_inputs,
)
from aoi_gym.channel.observations import UserFeatures
from aoi_gym.channel.state import Channel
from aoi_gym.compiler.jit import allocating_kernel, helper
from aoi_gym.engine import program as engine
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import Players, Program
from aoi_gym.model.levels import SENSE
from aoi_gym.model.ranking import chosen_seats, ranked_inputs, ranking_settings
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Features, Floats, Ints

# Users that keep a slot that worked take a few rounds of tries to all find one.
_SETTLING_ROUNDS = 20
LARGEST_ACK_TABLE = 1024
_MEMO_BITS = 15


class _UserActor(CompiledPolicy):
    """As `peers` these play in NumPy, to draw what they drew in the first release."""

    memoryless = is_vetted = True

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        pass

    def act(self, view: View, rng: np.random.Generator) -> Array:
        return rng.random(len(view.fresh)) < self._chances(view)

    def timescale(self, scenario: Scenario) -> float:
        return _SETTLING_ROUNDS * scenario.cluster_size

    def _chances(self, view: View) -> Floats:
        raise NotImplementedError


@dataclass(eq=False)
class UserNetwork(_UserActor):
    """An actor without a pace."""

    actor: Actor
    features: UserFeatures
    setup: list[float]
    feedback: str = "none"
    history: int = 0

    def program(self, scenario: Scenario) -> Program:
        return Program(ask_network, with_memo(packed(self.actor, self.setup)), MEMORY)

    def _chances(self, view: View) -> Floats:
        memory = np.column_stack([view.since_attempt, view.gaps])
        return self.actor.transmit_chances(self.features(memory, vars(view).__getitem__))


@dataclass(eq=False)
class AckTable(_UserActor):
    """An actor of k and the age alone, in a scenario without arrivals."""

    #: By (k − 1, age − 1). The last row and column hold for ever after.
    chances: Floats
    settling: float = 0
    feedback = "ack"

    def timescale(self, scenario: Scenario) -> float:
        return self.settling or super().timescale(scenario)

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Source:
        """Between two attempts k and the age grow together, along a diagonal of the table."""
        top = len(self.chances)
        first_age, step = np.indices((top, top))
        hazards = hazard_steps(self.chances[step, np.minimum(first_age + step, top - 1)])
        rows = np.column_stack([np.zeros(top), hazards[:, :-1].cumsum(axis=1)])
        return WaitingSource(
            _silent_slots, np.append(rows, [hazards[0, -1], top]), channel, joins, rng
        )

    def _chances(self, view: View) -> Floats:
        k, age = (np.minimum(x, len(self.chances)) - 1 for x in (view.since_attempt, view.age))
        chances: Floats = self.chances[k, age]
        return chances


@dataclass(eq=False)
class CentralNetwork(CompiledPolicy):
    actor: Actor
    planes: int
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        data = packed(self.actor, ranking_settings(scenario, self.planes).tolist())
        return Program(_ask_central, data)


@helper
def chance_of(data: Floats, inputs: Features, most: float) -> float:
    logit = on_stack()
    forward(data, inputs, logit)
    return 1 / (1 / most + math.exp(min(-logit[0], 80)))


def with_memo(data: Floats) -> Floats:
    return np.append(data, np.zeros(2 * 2**_MEMO_BITS))


@helper
def user_chance(user: Any, data: Floats) -> float:
    """Users meet the same few states again and again, and a memo is ten times as fast."""
    known = known_to(user, data)
    key = signature(known) if data[PACE] else math.nan
    mixed = np.uint64(np.int64(key * 2**16) if data[PACE] else 0) * np.uint64(0x9E3779B97F4A7C15)
    at = len(data) - 2 - 2 * np.int64(mixed >> np.uint64(64 - _MEMO_BITS))
    if data[at] != key:
        inputs = on_stack()
        take_inputs(user, data, inputs)
        data[at], data[at + 1] = key, chance_of(data, inputs, ceiling(known, data))
    return float(data[at + 1])


def _network_chance(user: Any, data: Floats) -> float:
    remember(user, data)
    return 0.0 if has_nothing_to_send(user, data) else user_chance(user, data)


def _silent_slots(age: int, delivered: bool, draw: float, data: Floats) -> int:
    top = int(data[-1])
    first = (min(age, top) - 1) * top
    return next_index(data[first : first + top], data[-2], 1, draw) - 1


ask_network = asking_each_user(helper(_network_chance), SENSE, None, source=_network_chance)


@allocating_kernel
def _ask_central(players: Players, run: int) -> None:
    clusters, size = players.networks[run].n_clusters, players.networks[run].cluster_size
    gains, packets = (
        np.empty((1, clusters, size), np.int64),
        np.empty((1, clusters, size), np.int64),
    )
    for cluster in range(clusters):
        for seat in range(size):
            gains[0, cluster, seat] = engine.gain(players, run, cluster, seat)
            packets[0, cluster, seat] = engine.packet_age(players, run, cluster, seat)
    passive, choices, logits = np.empty(1, np.int64), np.empty(clusters + 1, np.int64), on_stack()
    passive[0] = engine.passive_age(players, run)
    inputs, candidates = ranked_inputs(
        gains, packets, passive, players.data[1 : 1 + int(players.data[0])]
    )
    for row in range(clusters + 1):
        forward(players.data, inputs[row], logits)
        choices[row] = _sampled(logits, candidates.shape[2] + 1, engine.draw(players, run, row))
    seats = chosen_seats(choices, candidates, gains)
    for cluster in range(clusters):
        engine.choose(players, run, cluster, seats[0, cluster])


@helper
def _sampled(logits: Array, count: int, draw: float) -> int:
    top, total = logits[0], 0.0
    for option in range(count):
        top = max(top, logits[option])
    for option in range(count):
        total += math.exp(logits[option] - top)
        logits[option] = total
    choice = 0
    while choice < count - 1 and logits[choice] <= draw * total:
        choice += 1
    return choice
