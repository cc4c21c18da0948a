"""A cluster whose size changes. N is then its number of seats, and an empty seat has age 0."""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, seat_newcomer
from aoi_gym.support.arrays import Floats, Ints


def size_probabilities(scenario: Scenario) -> Floats:
    """Of each size from 0 to N."""
    most, least = scenario.cluster_size, scenario.smallest or scenario.cluster_size
    edges = np.log(np.arange(most + 2).clip(min=least))
    probabilities: Floats = np.diff(edges) / (edges[-1] - edges[0])
    return probabilities


def even_sample(scenario: Scenario, clusters: int) -> Ints:
    """Sizes for this many clusters, at even steps through the size's law."""
    return (
        size_probabilities(scenario).cumsum().searchsorted((np.arange(clusters) + 0.5) / clusters)
    )


@helper
def has_empty_seats(params: Any) -> Any:
    return params.smallest < params.cluster_size


@helper
def drawn_size(params: Any, luck: float) -> Any:
    """Even in its logarithm."""
    size = params.smallest * ((params.cluster_size + 1) / params.smallest) ** luck
    return min(math.floor(size), params.cluster_size)


@helper
def fill_seats(state: State, env: int, cluster: int, users: range, wanted: int, key: Any) -> None:
    """Until `wanted` of these seats are taken, by selection sampling (Knuth)."""
    params, record, taken = state.envs[env], state.clusters[cluster], 0
    for user in users:
        taken += state.age[user] > 0
    seats, is_growing, to_change = params.cluster_size, wanted > taken, abs(wanted - taken)
    candidates = len(users) - taken if is_growing else taken
    params.n_present += wanted - taken
    record.n_present += wanted - taken
    params.has_newcomers = True
    for seat, user in enumerate(users):
        if (state.age[user] == 0) != is_growing:
            continue
        if uniform(key, seat) * candidates < to_change:
            to_change -= 1
            seat_newcomer(state, user, 1 if is_growing else 0, 1)
            state.packet_age[user] = 0
            for place in range(state.gaps.shape[1]):
                state.gaps[user, place] = 1 + int(uniform(bits(key, seat), place) * 2 * seats)
        candidates -= 1
