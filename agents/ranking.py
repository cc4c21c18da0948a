"""How a central actor sees the clusters and acts on them: by the users' rank in age.

Users are alike, so sorting them loses nothing and spares learning each one apart. There is a row
for each cluster and a last one, their mean, that can silence them all: an idle slot that needed
every cluster to try it at once would hardly ever be explored.
"""

import numpy as np

from aoi_gym.arrays import Bits, Features, Ints
from aoi_gym.envs.observations import passive_unit
from aoi_gym.jit import kernel
from aoi_gym.scenario import Scenario

#: A row chooses among nobody and this many of its cluster's oldest users.
MOST_CANDIDATES = 16
#: After the candidates' ages: whether this is the last row, and the passive age in two forms.
OTHER_INPUTS = 3


def ranked_inputs(scenario: Scenario, ages: Ints, passive: Ints) -> tuple[Features, Ints]:
    """The actor's inputs, C + 1 rows for each copy, and each cluster's candidates."""
    candidates = np.argsort(-ages, axis=2, kind="stable")[:, :, :MOST_CANDIDATES].copy()
    return _inputs(ages, passive, candidates, passive_unit(scenario)), candidates


@kernel
def _inputs(ages: Ints, passive: Ints, candidates: Ints, unit: float) -> Features:
    copies, clusters, count = candidates.shape
    size = ages.shape[2]
    inputs = np.zeros((copies * (clusters + 1), count + OTHER_INPUTS), dtype=np.float32)
    for copy in range(copies):
        first, last = copy * (clusters + 1), copy * (clusters + 1) + clusters
        for cluster in range(clusters):
            for rank in range(count):
                age = ages[copy, cluster, candidates[copy, cluster, rank]]
                inputs[first + cluster, rank] = 2 * (age - size) / (age + size)
                inputs[last, rank] += inputs[first + cluster, rank] / clusters
        inputs[last, count] = 2
        for row in range(first, last + 1):
            inputs[row, count + 1] = 2 * (passive[copy] - unit) / (passive[copy] + unit)
            inputs[row, count + 2] = 2 * min(passive[copy] / unit - 1, 2)
    return inputs


@kernel
def ranked_decisions(choices: Ints, candidates: Ints, cluster_size: int) -> Bits:
    """Who transmits, given each row's choice: 0 is nobody, j is the cluster's j-th oldest user."""
    copies, clusters, _ = candidates.shape
    sending = np.zeros((copies, clusters, cluster_size), dtype=np.uint8)
    for copy in range(copies):
        first = copy * (clusters + 1)
        for cluster in range(clusters):
            if choices[first + clusters] and choices[first + cluster]:
                sending[copy, cluster, candidates[copy, cluster, choices[first + cluster] - 1]] = 1
    return sending
