"""Round robin in every cluster, with common idle slots spread evenly."""

import math
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from aoi_gym.compiler.pointers import as_record
from aoi_gym.engine.policy_kernel import (
    PolicyKernel,
    PolicyState,
    draw,
    floats_in,
    policy_kernel,
    silence,
)
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, known_gain, members, shape_of
from aoi_gym.policies.protocol import CompiledPolicy, Policy, Prepared
from aoi_gym.support.checks import real
from aoi_gym.theory.age_costs import gap_cost
from aoi_gym.theory.bound import best_idle_share, evenly_spaced_cost
from aoi_gym.theory.exact import weighted_moment

# Beyond this, summing over runs of erasures takes too long to give an exact F.
_MOST_SUMMED_ERASURE = 0.999
#: Where a network is in its schedule.
_PLACE = np.dtype([(name, np.float64) for name in ("has_started", "idle_credit", "turn")])


class Schedule(Policy):
    """`idle` is the share of slots in which all keep silent; by default, the best one."""

    feedback, covers = "central", WIDE_MODEL

    def __init__(self, idle: float | None = None) -> None:
        self.idle = None if idle is None else real("idle", idle, 0, 1)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        is_covered, scenario = WIDE_MODEL.covers(scenario), WIDE_MODEL.nearest(scenario)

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
        is_known = is_covered and (scenario.w == 1 or not scenario.has_arrivals)
        is_known &= scenario.users.erasure.max() <= _MOST_SUMMED_ERASURE
        return Prepared(_RoundRobin(share), {"idle": float(share)}, exact if is_known else None)


def _moment(turn_gap: float, erasure: float, z: int) -> float:
    """A delivery takes a geometric number of turns."""
    erasure = min(erasure, _MOST_SUMMED_ERASURE)
    turns = np.arange(1, 2 + int(100 / -math.log(erasure)) if erasure else 2)
    weights = (1 - erasure) ** 2 * erasure ** (turns - 1)
    return float(weights @ gap_cost(turns * turn_gap, z)) / turn_gap


@dataclass
class _RoundRobin(CompiledPolicy):
    idle: Fraction
    feedback = "central"

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        settings = np.array([self.idle.numerator, self.idle.denominator], dtype=np.float64)
        return PolicyKernel(_take_turns, settings, memory=floats_in(_PLACE))

    def timescale(self, scenario: Scenario) -> float:
        if self.idle in (0, 1):
            return scenario.cluster_size
        return float(max(1 / self.idle, scenario.cluster_size / (1 - self.idle)))


@policy_kernel
def _take_turns(state: State, policy: PolicyState) -> None:
    """Of every `period` slots, `idle_slots` are idle, as evenly spread as they can be."""
    num_envs, clusters, size = shape_of(state)
    idle_slots, period = policy.settings[0], policy.settings[1]
    silence(state.sending)
    for env in range(num_envs):
        place = as_record(policy.memory[env * clusters * size], _PLACE)
        if not place.has_started:  # at a random point of the period, so that the mean is unbiased
            place.has_started = 1
            place.idle_credit = int(draw(state, policy, env, 0) * period)
            place.turn = int(draw(state, policy, env, 1) * size)
        place.idle_credit += idle_slots
        if place.idle_credit >= period:
            place.idle_credit -= period
            continue
        place.turn = place.turn + 1 if place.turn + 1 < size else 0
        for cluster in members(env, clusters):
            user = cluster * size + int(place.turn)
            state.sending[user] = known_gain(state, user) > 0
