"""How a central actor sees the clusters and acts on them: by the users' rank.

Sorting the users by what serving each would save at once spares learning each one apart. There is
a row for each cluster and a last one, their mean, that can silence them all: an idle slot that
needed every cluster to try it at once would hardly ever be explored.
"""

import numpy as np

from aoi_gym.channel.observations import passive_unit
from aoi_gym.compiler.jit import allocating_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Bits, Features, Floats, Ints

#: A row chooses among nobody and this many of its cluster's users.
MOST_CANDIDATES = 16
#: After the candidates: whether this is the last row, and the passive age in two forms.
_OTHER_INPUTS = 3


def input_planes(scenario: Scenario) -> int:
    """Each candidate's gain, and in the wider model also its packet age and its worth."""
    return 3 if scenario.is_wide else 1


def ranked_sizes(scenario: Scenario) -> tuple[int, int]:
    candidates = min(scenario.cluster_size, MOST_CANDIDATES)
    return input_planes(scenario) * candidates + _OTHER_INPUTS, candidates + 1


def ranking_settings(scenario: Scenario, planes: int) -> Floats:
    worth = scenario.users.weight * (1 - scenario.users.erasure)
    return np.array([planes, passive_unit(scenario), *worth / worth.max()])


@allocating_kernel
def ranked_inputs(
    gains: Ints, packets: Ints, passive: Ints, settings: Floats
) -> tuple[Features, Ints]:
    """The actor's inputs, C + 1 rows for each copy, and each cluster's candidates."""
    (copies, clusters, size), planes, unit = gains.shape, int(settings[0]), settings[1]
    count, worth = min(size, MOST_CANDIDATES), settings[2:]
    inputs = np.zeros((copies * (clusters + 1), planes * count + _OTHER_INPUTS), dtype=np.float32)
    candidates, keys = np.empty((copies, clusters, count), dtype=np.int64), np.empty(count + 1)
    for copy in range(copies):
        first, last = copy * (clusters + 1), copy * (clusters + 1) + clusters
        for cluster in range(clusters):
            for seat in range(size):
                key, rank = gains[copy, cluster, seat] * np.sqrt(worth[seat]), min(seat, count)
                while rank > 0 and keys[rank - 1] < key:
                    if rank < count:
                        keys[rank], candidates[copy, cluster, rank] = (
                            keys[rank - 1],
                            candidates[copy, cluster, rank - 1],
                        )
                    rank -= 1
                if rank < count:
                    keys[rank], candidates[copy, cluster, rank] = key, seat
            for rank in range(count):
                seat = candidates[copy, cluster, rank]
                for plane in range(planes):
                    x = gains[copy, cluster, seat] if plane == 0 else packets[copy, cluster, seat]
                    value = 2 * (x - size) / (x + size) if plane < 2 else 4 * worth[seat] - 3
                    inputs[first + cluster, plane * count + rank] = value
                    inputs[last, plane * count + rank] += np.float32(value) / clusters
        inputs[last, -3] = 2
        for row in range(first, last + 1):
            inputs[row, -2] = 2 * (passive[copy] - unit) / (passive[copy] + unit)
            inputs[row, -1] = 2 * min(passive[copy] / unit - 1, 2)
    return inputs, candidates


@allocating_kernel
def chosen_seats(choices: Ints, candidates: Ints, gains: Ints) -> Ints:
    """Each cluster's sender or -1, given each row's choice: 0 is nobody, j the j-th candidate."""
    copies, clusters, _ = candidates.shape
    seats = np.empty((copies, clusters), dtype=np.int64)
    for copy in range(copies):
        first = copy * (clusters + 1)
        for cluster in range(clusters):
            seat = candidates[copy, cluster, choices[first + cluster] - 1]
            sends = (
                choices[first + clusters]
                and choices[first + cluster]
                and gains[copy, cluster, seat]
            )
            seats[copy, cluster] = seat if sends else -1
    return seats


def as_sending(seats: Ints, cluster_size: int) -> Bits:
    sending: Bits = (seats[..., None] == np.arange(cluster_size)).view(np.uint8)
    return sending.reshape(len(seats), -1)
