"""Round robin in every cluster, with common idle slots spread evenly."""

import functools
import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aoi_gym.compiler.jit import kernel
from aoi_gym.engine.program import Players, Program, choose, draw, gain
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.checks import real
from aoi_gym.theory.bound import best_idle_share, evenly_spaced_cost
from aoi_gym.theory.exact import weighted_moment
from aoi_gym.theory.power_sums import gap_cost

# Beyond this, summing over runs of erasures takes too long to give an exact F.
_MOST_SUMMED_ERASURE = 0.999


class Schedule(Policy):
    """`idle` is the share of slots in which all keep silent; by default, the best one."""

    feedback = "central"

    def __init__(self, idle: float | None = None) -> None:
        self.idle = None if idle is None else real("idle", idle, 0, 1)

    def plan(self, scenario: Scenario) -> Plan:
        def active_cost(turn_gap: float) -> float:
            return weighted_moment(scenario, lambda erasure, z: _moment(turn_gap, erasure, z))

        size = Fraction(scenario.cluster_size)
        if self.idle is None:
            share = best_idle_share(scenario, size, active_cost)[0]
        else:
            share = Fraction(self.idle).limit_denominator(10**6)
        exact = scenario.cost(
            active_cost(float(size / (1 - share))) if share < 1 else math.inf,
            evenly_spaced_cost(float(1 / share), scenario.z) if share else math.inf,
        )
        # A user with nothing new lets its turn pass, which adds idle slots.
        is_known = scenario.w == 1 or not scenario.has_arrivals
        is_known &= scenario.users.erasure.max() <= _MOST_SUMMED_ERASURE
        return Plan(Rota(share), {"idle": float(share)}, exact if is_known else None)


def _moment(turn_gap: float, erasure: float, z: int) -> float:
    """A delivery takes a geometric number of turns."""
    erasure = min(erasure, _MOST_SUMMED_ERASURE)
    turns = np.arange(1, 2 + int(100 / -math.log(erasure)) if erasure else 2)
    weights = (1 - erasure) ** 2 * erasure ** (turns - 1)
    return float(weights @ gap_cost(turns * turn_gap, z)) / turn_gap


@dataclass
class Rota(CompiledPolicy):
    idle: Fraction
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        data = np.array([self.idle.numerator, self.idle.denominator], dtype=np.float64)
        return Program(_take_turns, data, memory=3)

    def timescale(self, scenario: Scenario) -> float:
        if self.idle in (0, 1):
            return scenario.cluster_size
        return float(max(1 / self.idle, scenario.cluster_size / (1 - self.idle)))


@functools.partial(kernel, no_cfunc_wrapper=False)
def _take_turns(players: Players, run: int) -> None:
    network, idle_slots, period = players.networks[run], players.data[0], players.data[1]
    own, size = players.memory[network.first], network.cluster_size
    if not own[0]:  # each run starts at a random point of the period, which makes its mean unbiased
        own[0], own[1], own[2] = (
            1,
            int(draw(players, run, 0) * period),
            int(draw(players, run, 1) * size),
        )
    is_idle = own[1] + idle_slots >= period
    own[1] += idle_slots - period * is_idle
    own[2] = own[2] if is_idle else own[2] + 1 if own[2] + 1 < size else 0
    for cluster in range(network.n_clusters):
        passes = is_idle or gain(players, run, cluster, int(own[2])) == 0
        choose(players, run, cluster, -1 if passes else int(own[2]))
