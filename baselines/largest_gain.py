"""Controllers that serve, in each cluster, the users with the largest index of their gain."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import polynomial

from aoi_gym.baselines.ranges import LONGEST_WAIT, WAITS
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, policy_kernel, silence
from aoi_gym.model.coverage import PAPER_MODEL, WIDE_MODEL, Coverage
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, known_gain, members, shape_of
from aoi_gym.observations.controllers import next_suspicion, success_probability
from aoi_gym.policies.protocol import CompiledPolicy, Policy, Prepared
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.age_costs import faulhaber, geometric_moments
from aoi_gym.theory.bound import best_idle_period
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.tunable import Tunable, tuned

# Two indices that are equal on paper must tie, however they were rounded.
_ABOVE = 1 + 1e-12


def _idle_range(scenario: Scenario) -> Range | int | None:
    if scenario.w in (0, 1):
        return None if scenario.w else 1
    period = min(best_idle_period(scenario), LONGEST_WAIT // 8)
    return Range(2, 8 * period, period)


IDLE_AFTER = tuned(_idle_range, WAITS)


def controller(covers: Coverage) -> Callable[[Callable[..., Policy]], Tunable]:
    """For a function from a scenario and settings to a controller that reads these fields."""

    def tunable(function: Callable[..., Policy]) -> Tunable:
        policy = Tunable(function)
        policy.feedback, policy.covers = "central", covers.plus("capacity", "smallest", "resize")
        return policy

    return tunable


@controller(PAPER_MODEL.plus("arrival"))
def max_age(scenario: Scenario, idle_after: int | None = IDLE_AFTER) -> Policy:
    """Serve the largest gain. All are silent once the passive age is `idle_after`."""
    return _Indices(np.outer([*np.ones(scenario.cluster_size), 0], [0, 1]), idle_after or math.inf)


@controller(WIDE_MODEL)
def max_weight(scenario: Scenario, idle_after: int | None = IDLE_AFTER) -> Policy:
    """`max-age` on gain·√(weight·(1−erasure)), by Kadota and Modiano."""
    slopes = np.sqrt(scenario.users.weight * (1 - scenario.users.erasure))
    return _Indices(np.outer([*slopes, 0], [0, 1]), idle_after or math.inf)


class Whittle(Policy):
    """Tripathi and Modiano's index. All are silent if the passive one tops the clusters' sum."""

    feedback, covers = "central", WIDE_MODEL.plus("capacity", "price", "smallest", "resize")

    def for_scenario(self, scenario: Scenario) -> Prepared:
        users, z = scenario.users, scenario.z
        by_erasure = {erasure: _whittle_index(1 - erasure, z) for erasure in {0, *users.erasure}}
        shares = scenario.cost(users.weight / scenario.n_users, 0 * users.weight)
        indices = [share * by_erasure[e] for share, e in zip(shares, users.erasure, strict=True)]
        passive = scenario.cost(0, 1) * by_erasure[0]
        table = np.array([*indices, passive])
        table[:-1, 0] -= scenario.price / scenario.n_users  # an attempt must be worth its price
        return Prepared(_Indices(table, math.inf))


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

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        settings = np.array([self.idle_after, self.indices.shape[1]], np.float64)
        return PolicyKernel(_serve_largest, settings, self.indices.ravel())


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
        gain = known_gain(state, user)
        index = _index(polynomials, terms, row, gain) if gain else 0.0
        if index > to_beat and not state.sending[user]:
            best, to_beat, chosen = index, index * _ABOVE, user
    return best, chosen


@policy_kernel
def _serve_largest(state: State, policy: PolicyState) -> None:
    num_envs, clusters, size = shape_of(state)
    idle_after, terms = policy.settings[0], int(policy.settings[1])
    silence(state.sending)
    for env in range(num_envs):
        total, passive_age = 0.0, state.envs[env].passive_age
        if passive_age >= idle_after:
            continue
        for cluster in members(env, clusters):
            for _ in range(state.envs[env].capacity):
                best, chosen = _largest(state, policy.table, terms, cluster, size)
                state.sending[chosen] |= best > 0
                total += best
        if _index(policy.table, terms, size, passive_age) > total * _ABOVE:
            silence(state.sending[env * clusters * size : (env + 1) * clusters * size])


@controller(WIDE_MODEL.plus("burst"))
def link_aware(
    scenario: Scenario,
    idle_after: int | None = IDLE_AFTER,
    power: float = tuned(Range(0.25, 8.0, start=2.0, coarseness=16), (0.1, 16.0)),
) -> Policy:
    """Serve the largest weight·gain^`power`·P(the link is good), given the attempts so far.

    All are silent once the passive age is `idle_after`.
    """
    return _ByBelief(idle_after or np.inf, power)


@dataclass
class _ByBelief(CompiledPolicy):
    idle_after: float
    power: float
    feedback = "central"

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        return PolicyKernel(
            _serve_likeliest, np.array([self.idle_after, self.power], float), memory=1
        )


@policy_kernel
def _serve_likeliest(state: State, policy: PolicyState) -> None:
    num_envs, clusters, size = shape_of(state)
    idle_after, burst = policy.settings[0], state.envs[0].burst
    silence(state.sending)
    for user in range(len(state.age)):
        policy.memory[user, 0] = next_suspicion(state, burst, user, policy.memory[user, 0])
    for env in range(num_envs):
        if state.envs[env].passive_age < idle_after:
            for cluster in members(env, clusters):
                for _ in range(state.envs[env].capacity):
                    _serve_one(state, policy, cluster, size)


@helper
def _serve_one(state: State, policy: PolicyState, cluster: int, size: int) -> None:
    power, best, chosen = policy.settings[1], 0.0, -1
    for user in members(cluster, size):
        gain = float(known_gain(state, user))
        success = success_probability(state, user, policy.memory[user, 0])
        index = state.weight[user] * gain**power * success
        if index > best and not state.sending[user]:
            best, chosen = index, user
    if chosen >= 0:
        state.sending[chosen] = 1
