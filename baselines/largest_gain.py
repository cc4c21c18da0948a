"""Controllers that serve, in each cluster, the users with the largest index of their gain."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from aoi_gym.baselines.parameters import LONGEST_WAIT, Whole
from aoi_gym.baselines.tuned import (
    TunedRule,
)
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.program import PolicyState, Program, policy_kernel, silence
from aoi_gym.model.coverage import PAPER_MODEL, WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import most_senders
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.ranges import Range
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.bound import best_idle_period
from aoi_gym.theory.power_sums import faulhaber, geometric_moments

# Two indices that are equal on paper must tie, however they were rounded.
_ABOVE = 1 + 1e-12


def _idle_range(scenario: Scenario) -> Range | None:
    if scenario.w == 1:
        return None
    period = min(best_idle_period(scenario), LONGEST_WAIT // 8)
    return Range(2, 8 * period, period)


class MaxAge(TunedRule):
    """Serve the largest gain. All are silent once the passive age is `idle_after`."""

    feedback, heeds = "central", PAPER_MODEL.plus("arrival", "capacity", "smallest", "resize")
    parameters = {"idle_after": Whole(1, LONGEST_WAIT, _idle_range)}

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        indices = np.outer([*self.slopes(scenario), 0], [0, 1])
        return Plan(_Indices(indices, values["idle_after"] or math.inf), values)

    def slopes(self, scenario: Scenario) -> Floats:
        return np.ones(scenario.cluster_size)


class MaxWeight(MaxAge):
    """`max-age` on gain·√(weight·(1−erasure)), by Kadota and Modiano."""

    heeds = WIDE_MODEL.plus("capacity", "smallest", "resize")

    def slopes(self, scenario: Scenario) -> Floats:
        return np.sqrt(scenario.users.weight * (1 - scenario.users.erasure))


class Whittle(Policy):
    """Tripathi and Modiano's index. All are silent if the passive one tops the clusters' sum."""

    feedback, heeds = "central", WIDE_MODEL.plus("capacity", "price", "smallest", "resize")

    def plan(self, scenario: Scenario) -> Plan:
        users, z = scenario.users, scenario.z
        by_erasure = {erasure: _whittle_index(1 - erasure, z) for erasure in {0, *users.erasure}}
        shares = scenario.cost(users.weight / scenario.n_users, 0 * users.weight)
        indices = [share * by_erasure[e] for share, e in zip(shares, users.erasure, strict=True)]
        passive = scenario.cost(0, 1) * by_erasure[0]
        table = np.array([*indices, passive])
        table[:-1, 0] -= scenario.price / scenario.n_users  # an attempt must be worth its price
        return Plan(_Indices(table, math.inf))


def _whittle_index(success: float, z: int) -> Floats:
    """W(h) = p·(h·E[(h + K)^z] − Σ_{j ≤ h} j^z) as a polynomial, with K the tries to a delivery."""
    tries = geometric_moments(success, z)
    waited = [math.comb(z, power) * tries[z - power] for power in range(z + 1)]
    index: Floats = success * (polynomial.polymulx(waited) - faulhaber(z))
    return index


@dataclass(eq=False)
class _Indices(CompiledPolicy):
    #: A polynomial in the gain for each user, lowest power first, and last the passive user's.
    indices: Floats
    idle_after: float
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        settings = np.array([self.idle_after, self.indices.shape[1]], np.float64)
        return Program(_serve_largest, settings, self.indices.ravel())


@helper
def _index(polynomials: Floats, terms: int, row: int, age: int) -> float:
    highest = np.uint64((row + 1) * terms - 1)
    value = polynomials[highest]
    for term in range(np.uint64(1), np.uint64(terms)):
        value = value * age + polynomials[highest - term]
    return float(value)


@helper
def _largest(state: State, polynomials: Floats, terms: int, cluster: int, size: int) -> Any:
    """The largest index of the cluster's users that are not sending yet, and its user."""
    best, to_beat, chosen = 0.0, 0.0, cluster * size
    for row, user in enumerate(members(cluster, size)):
        gain = state.age[user] - state.packet_age[user]
        index = _index(polynomials, terms, row, gain) if gain else 0.0
        if index > to_beat and not state.sending[user]:
            best, to_beat, chosen = index, index * _ABOVE, user
    return best, chosen


@policy_kernel
def _serve_largest(state: State, policy: PolicyState) -> None:
    copies, clusters, size = shape_of(state)
    idle_after, terms = policy.settings[0], int(policy.settings[1])
    silence(state.sending)
    for copy in range(copies):
        total, passive_age = 0.0, state.networks[copy].passive_age
        if passive_age >= idle_after:
            continue
        for cluster in members(copy, clusters):
            for _ in range(most_senders(state.networks[copy])):
                best, chosen = _largest(state, policy.table, terms, cluster, size)
                state.sending[chosen] |= best > 0
                total += best
        if _index(policy.table, terms, size, passive_age) > total * _ABOVE:
            silence(state.sending[copy * clusters * size : (copy + 1) * clusters * size])
