"""An `ack` actor without history is a table by (k, own age), which a kernel can play."""

import hashlib

import numpy as np

from aoi_gym.arrays import Array, Floats, Ints
from aoi_gym.channel.block import Block, Source, Start
from aoi_gym.channel.splitmix import uniform
from aoi_gym.channel.state import random_keys, spread_out
from aoi_gym.jit import kernel
from aoi_gym.policies.protocol import CompiledPolicy, View
from aoi_gym.scenario import Scenario

# Users that keep a slot that worked take a few rounds of tries to all find one.
_SETTLING_ROUNDS = 20


class AckTable(CompiledPolicy):
    """`chances[k − 1, age − 1]`; the last row and column hold for ever after."""

    feedback = "ack"
    memoryless = True

    def __init__(self, chances: Floats) -> None:
        self.chances = chances

    def act(self, view: View, rng: np.random.Generator) -> Array:
        k, age = (np.minimum(x, len(self.chances)) - 1 for x in (view.since_attempt, view.age))
        sending: Array = rng.random(len(age)) < self.chances[k, age]
        return sending

    def source(self, scenario: Scenario, start: Start, rng: np.random.Generator) -> Source:
        return _AckSource(self.chances, scenario, start, rng)

    def timescale(self, scenario: Scenario) -> float:
        return _SETTLING_ROUNDS * scenario.cluster_size

    def fingerprint(self) -> str:
        return f"ack table {hashlib.sha256(self.chances.tobytes()).hexdigest()}"


class _AckSource:
    def __init__(
        self, chances: Floats, scenario: Scenario, start: Start, rng: np.random.Generator
    ) -> None:
        since_attempt = np.minimum(spread_out(rng.random(start.ages.shape), scenario), start.ages)
        # Counted back from each user's join, so that they reach their starting values there.
        self._state = (since_attempt - start.joins, start.ages - start.joins, start.joins)
        self._chances, self._rng = chances, rng

    def fill(self, block: Block) -> None:
        keys = random_keys(self._rng, len(block.cells))
        _play(block.cells, block.lost, block.ticket, block.start, keys, self._chances, *self._state)


@kernel
def _play(
    cells: Array,
    lost: Array,
    ticket: int,
    first_slot: int,
    keys: Array,
    chances: Floats,
    since_attempt: Ints,
    ages: Ints,
    joins: Ints,
) -> None:
    runs, clusters, slots = cells.shape
    top = len(chances)
    for run in range(runs):
        drawn = 0
        for cluster in range(clusters):
            k, age = since_attempt[run, cluster], ages[run, cluster]
            for slot in range(slots):
                cell = np.int64(0)
                for user in range(len(age)):
                    chance = 0.0
                    if joins[run, cluster, user] <= first_slot + slot:
                        chance = chances[min(k[user], top) - 1, min(age[user], top) - 1]
                    sends = np.int64(uniform(keys[run], drawn) < chance)
                    cell += sends * (ticket + user)
                    k[user], age[user] = 1 + k[user] * (1 - sends), age[user] + 1
                    drawn += 1
                cells[run, cluster, slot] = cell
                if ticket <= cell < 2 * ticket and not (lost.size and lost[run, cluster, slot]):
                    age[cell - ticket] = 1
