"""The cost of a slot, read after `step`."""

from typing import Any, NamedTuple

from aoi_gym.compiler.jit import helper
from aoi_gym.model.scenario import Scenario, weighted_sum
from aoi_gym.model.state import State

_weighted_sum = helper(weighted_sum)


class Cost(NamedTuple):
    """The total, and then the parts that `reward="vector"` gives."""

    total: float
    active: float
    passive: float


def part_count(scenario: Scenario) -> int:
    return 2


@helper
def slot_cost(state: State, copy: int) -> Cost:
    network, (_, clusters, size) = state.networks[copy], state.users.shape
    active = 0.0
    for cluster in range(clusters):
        for index in range(size):
            user = state.users[copy, cluster, index]
            active += user.weight * age_cost(network, network.slot - user.received)
    passive, users = age_cost(network, network.slot - network.last_idle), clusters * size
    return Cost(_weighted_sum(network.w, active, passive, users), active / users, passive)


@helper
def age_cost(network: Any, age: int) -> float:
    """What one age costs, before any weight."""
    value = float(age)
    if network.z == 1:
        return value
    return value * value if network.z == 2 else value**network.z  # type: ignore[no-any-return]


@helper
def user_cost(network: Any, user: Any, age: int) -> Any:
    """What a user would cost at this age. The slot's cost is their mean, plus `passive_cost`."""
    return _weighted_sum(network.w, user.weight * age_cost(network, age), 0.0, 1)


@helper
def passive_cost(network: Any, age: int) -> Any:
    return _weighted_sum(network.w, 0.0, age_cost(network, age), 1)
