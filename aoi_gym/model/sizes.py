"""A cluster whose size changes. N is then its number of seats, and an empty seat has age 0."""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, forget, members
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
def has_empty_seats(network: Any) -> Any:
    return network.smallest < network.cluster_size


@helper
def drawn_size(network: Any, luck: float) -> Any:
    """Even in its logarithm."""
    size = network.smallest * ((network.cluster_size + 1) / network.smallest) ** luck
    return min(math.floor(size), network.cluster_size)


@helper
def set_size(state: State, copy: int, cluster: int, wanted: int, key: Any) -> None:
    """Those who leave, or the seats that fill, are chosen by selection sampling (Knuth)."""
    network, record = state.networks[copy], state.clusters[cluster]
    seats, is_growing = network.cluster_size, wanted > record.n_present
    to_change = abs(wanted - record.n_present)
    candidates = seats - record.n_present if is_growing else record.n_present
    network.n_present += wanted - record.n_present
    record.n_present = wanted
    for seat, user in enumerate(members(cluster, seats)):
        if (state.age[user] == 0) != is_growing:
            continue
        if uniform(key, seat) * candidates < to_change:
            to_change -= 1
            forget(state, user)
            state.age[user], state.packet_age[user] = is_growing, 0
            for place in range(state.gaps.shape[1]):
                state.gaps[user, place] = 1 + int(uniform(bits(key, seat), place) * 2 * seats)
        candidates -= 1
