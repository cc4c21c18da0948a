"""Trained actors as compiled policies."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import forward, on_stack, packed
from aoi_gym.agents.ranking import chosen_seats, ranked_inputs, ranking_settings
from aoi_gym.arrays import Array, Floats, Ints
from aoi_gym.channel.state import Channel
from aoi_gym.engine import players as engine
from aoi_gym.engine.block import Source
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.gaps import hazard_steps, next_index
from aoi_gym.engine.players import Players, Program
from aoi_gym.engine.waiting import WaitingSource
from aoi_gym.envs.observations import UserFeatures, feature
from aoi_gym.jit import helper, kernel
from aoi_gym.levels import SENSE
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import View
from aoi_gym.scenario import Scenario

# Users that keep a slot that worked take a few rounds of tries to all find one.
_SETTLING_ROUNDS = 20
#: The fields that can be features, in the order that `_network_chance` lays them out.
_FIELDS = (
    "since_attempt",
    "age",
    "packet_age",
    "gain",
    "delivered",
    "heard",
    "weight",
    "erasure",
    "arrival",
    "gaps",
)
_FIRST_GAP = _FIELDS.index("gaps")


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
    actor: Actor
    features: UserFeatures
    feedback: str = "none"
    history: int = 0

    def program(self, scenario: Scenario) -> Program:
        gaps = iter(range(self.history))
        recipe = [
            (_FIELDS.index(name) + (next(gaps) if name == "gaps" else 0), form)
            for name, form in self.features.columns
        ]
        return Program(
            _ask_network,
            packed(self.actor, [self.features.unit, *np.ravel(recipe)]),
        )

    def _chances(self, view: View) -> Floats:
        memory = np.column_stack([view.since_attempt, view.gaps])
        return self.actor.transmit_chances(self.features(memory, vars(view).__getitem__))


@dataclass(eq=False)
class AckTable(_UserActor):
    """An actor of k and the age alone, in a scenario without arrivals."""

    #: By (k − 1, age − 1). The last row and column hold for ever after.
    chances: Floats
    feedback = "ack"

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


def _network_chance(user: Any, data: Floats) -> float:
    """Its recipe names only what the actor's own level knows."""
    known = (
        float(user.since_attempt),
        float(user.age),
        float(user.packet_age),
        float(user.gain),
        1.0 * user.delivered,
        float(user.heard),
        user.weight,
        user.erasure,
        user.arrival,
    )
    inputs, logit = on_stack(), on_stack()
    for column in range(int(data[0]) // 2):
        place, form = int(data[2 + 2 * column]), int(data[3 + 2 * column])
        value = known[place] if place < _FIRST_GAP else float(user.gaps[place - _FIRST_GAP])
        inputs[column] = feature(value, form, data[1])
    forward(data, inputs, logit)
    return 1 / (1 + math.exp(min(-logit[0], 80)))


def _silent_slots(age: int, delivered: bool, draw: float, data: Floats) -> int:
    top = int(data[-1])
    first = (min(age, top) - 1) * top
    return next_index(data[first : first + top], data[-2], 1, draw) - 1


_ask_network = asking_each_user(helper(_network_chance), SENSE, None, source=_network_chance)


@kernel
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
