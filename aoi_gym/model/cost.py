"""The cost of a slot, read after `step`."""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.fields import DEADLINE, EXP, LOG, MOST_EXP_COST, POWER
from aoi_gym.model.hooks import OWN_COST
from aoi_gym.model.scenario import Scenario, weighted_sum
from aoi_gym.model.state import State, blank_params, members
from aoi_gym.support.arrays import Floats

_weighted_sum = helper(weighted_sum)


class Cost(NamedTuple):
    """The total, and then the parts that `reward="vector"` gives."""

    total: float
    active: float
    passive: float
    #: For each user. It is counted only where attempts have a price.
    attempts: float


def part_count(scenario: Scenario) -> int:
    return 3 if scenario.price else 2


@helper
def slot_cost(state: State, env: int, users: int) -> Cost:
    """Of one copy, which has this many seats. The means are over the users present."""
    # The scenario is read from the first copy, which stays in the cache when there are many.
    params, own, active = state.envs[0], state.envs[env], 0.0
    if params.has_own_cost:
        for user in members(env, users):
            active += state.weight[user] * raised(state.extra[user, OWN_COST], params.z)
    elif params.penalty_kind == POWER and params.z == 1 and not params.has_weights:
        ages = 0  # whole numbers can be added in any order, which is faster
        for user in members(env, users):
            ages += state.age[user]
        active = float(ages)
    elif params.penalty_kind == POWER:
        for user in members(env, users):
            active += state.weight[user] * raised(float(state.age[user]), params.z)
    else:
        for user in members(env, users):
            if state.age[user]:
                active += state.weight[user] * age_cost(params, state.age[user])
    passive = age_cost(params, own.passive_age)
    attempts = 0.0
    if params.price:
        for user in members(env, users):
            attempts += state.sending[user] != 0
        attempts /= own.n_present
    total = _weighted_sum(params.w, active, passive, own.n_present) + params.price * attempts
    return Cost(total, active / own.n_present, passive, attempts)


@helper
def age_cost(params: Any, age: float) -> float:
    """f(age)^z: what one age costs, before any weight."""
    kind, parameter = params.penalty_kind, params.penalty_parameter
    if kind == DEADLINE:
        return 1.0 if age > parameter else 0.0
    if kind == EXP:
        if params.z * parameter * age >= math.log(MOST_EXP_COST):
            return MOST_EXP_COST
        return raised(math.expm1(parameter * age), params.z)
    return raised(math.log(age) if kind == LOG else float(age), params.z)


@helper
def raised(value: float, z: int) -> float:
    if z == 1:
        return value
    return value * value if z == 2 else value**z


@helper
def active_cost(state: State, params: Any, user: int, age: int) -> Any:
    """weight·f(age)^z. An extension's f is as it last answered."""
    if age == 0:
        return 0.0
    if params.has_own_cost:
        return state.weight[user] * raised(state.extra[user, OWN_COST], params.z)
    return state.weight[user] * age_cost(params, age)


@helper
def user_cost(state: State, params: Any, user: int, age: int) -> Any:
    """What a user would cost at this age. The slot's cost is their mean, plus `passive_cost`."""
    for_age = _weighted_sum(params.w, active_cost(state, params, user, age), 0.0, 1)
    return for_age + params.price * (state.sending[user] != 0)


@helper
def passive_cost(params: Any, age: int) -> Any:
    return _weighted_sum(params.w, 0.0, age_cost(params, age), 1)


def costs_of_ages(scenario: Scenario, ages: Floats) -> Floats:
    """`age_cost`, for theory."""
    costs = np.empty(ages.shape)
    _fill_costs(blank_params(scenario), np.ravel(ages), costs.reshape(-1))
    return costs


@kernel
def _fill_costs(envs: Any, ages: Floats, costs: Floats) -> None:
    for place in range(len(ages)):
        costs[place] = age_cost(envs[0], ages[place])
