"""Round robin in every cluster, with common idle slots spread evenly."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aoi_gym.arrays import Array, Ints
from aoi_gym.channel.block import Block, Source, Start
from aoi_gym.checks import real
from aoi_gym.jit import kernel
from aoi_gym.policies.protocol import CompiledPolicy, Plan, Policy, View
from aoi_gym.scenario import Scenario
from aoi_gym.theory.bound import best_idle_share, evenly_spaced_cost
from aoi_gym.theory.power_sums import gap_cost

# Beyond this, summing over runs of erasures takes too long to give an exact F.
_MOST_SUMMED_ERASURE = 0.999


class Schedule(Policy):
    """`idle` is the share of slots in which all keep silent; by default, the best one."""

    feedback = "central"

    def __init__(self, idle: float | None = None) -> None:
        self.idle = None if idle is None else real("idle", idle, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        erasure = min(scenario.erasure, _MOST_SUMMED_ERASURE)
        turns = np.arange(1, 2 + int(100 / -math.log(erasure)) if erasure else 2)
        weights = (1 - erasure) ** 2 * erasure ** (turns - 1)

        def active_cost(turn_gap: float) -> float:
            """A delivery takes a geometric number of turns."""
            return float(weights @ gap_cost(turns * turn_gap, scenario.z)) / turn_gap

        size = Fraction(scenario.cluster_size)
        if self.idle is None:
            share = best_idle_share(scenario, size, active_cost)[0]
        else:
            share = Fraction(self.idle).limit_denominator(10**6)
        exact = scenario.cost(
            active_cost(float(size / (1 - share))) if share < 1 else math.inf,
            evenly_spaced_cost(float(1 / share), scenario.z) if share else math.inf,
        )
        known = erasure == scenario.erasure
        return Plan(Rota(share), {"idle": float(share)}, exact if known else None)


@dataclass
class Rota(CompiledPolicy):
    idle: Fraction
    feedback = "central"

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._source = _RotaSource(self.idle, scenario, size, rng)

    def act(self, view: View, rng: np.random.Generator) -> Array:
        turns = self._source.turns(1)[:, :, None]
        return np.broadcast_to(turns == np.arange(view.scenario.cluster_size), view.age.shape)

    def source(self, scenario: Scenario, start: Start, rng: np.random.Generator) -> Source:
        return _RotaSource(self.idle, scenario, len(start.ages), rng)

    def timescale(self, scenario: Scenario) -> float:
        if self.idle in (0, 1):
            return scenario.cluster_size
        return float(max(1 / self.idle, scenario.cluster_size / (1 - self.idle)))

    def fingerprint(self) -> str:
        return repr(self)


class _RotaSource:
    """Each run starts at a random point of the period, which makes its mean unbiased."""

    def __init__(
        self, idle: Fraction, scenario: Scenario, runs: int, rng: np.random.Generator
    ) -> None:
        self._rule = (idle.numerator, idle.denominator, scenario.cluster_size)
        self._credit = rng.integers(idle.denominator, size=runs)
        self._turn = rng.integers(scenario.cluster_size, size=runs)

    def turns(self, slots: int) -> Ints:
        return _turns(self._credit, self._turn, *self._rule, slots)

    def fill(self, block: Block) -> None:
        turns = self.turns(block.slots)
        block.cells[:] = np.where(turns < 0, 0, block.ticket + turns)[:, None, :]


@kernel
def _turns(credit: Ints, turn: Ints, idle_slots: int, period: int, size: int, slots: int) -> Ints:
    """Whose turn each of the next slots is, by run; -1 is an idle slot."""
    turns = np.full((len(turn), slots), -1)
    for run in range(len(turn)):
        for slot in range(slots):
            credit[run] += idle_slots
            if credit[run] >= period:
                credit[run] -= period
            else:
                turn[run] = turn[run] + 1 if turn[run] + 1 < size else 0
                turns[run, slot] = turn[run]
    return turns
