"""How a central actor sees the clusters and acts on them: by the users' rank.

Sorting the users by what serving each would save at once spares learning each one apart. There is
a row for each cluster and a last one, their mean, that can silence them all: an idle slot that
needed every cluster to try it at once would hardly ever be explored.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel, records
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.features import FEATURES, shaped
from aoi_gym.model.observations import passive_unit
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import most_senders
from aoi_gym.support.arrays import Features, Ints

#: A row chooses among nobody and this many of its cluster's users.
MOST_CANDIDATES = 16
#: After the candidates: whether this is the last row, and the passive age in two forms.
_OTHER_INPUTS = 3
MOST_INPUTS = 3 * MOST_CANDIDATES + _OTHER_INPUTS
_GAIN, _PACKET_AGE, _PASSIVE_AGE, _PASSIVE_AGE_PAST = (
    FEATURES[name].form
    for name in ("gain_share", "packet_age_share", "passive_age_share", "passive_age_past")
)
_SCALE = 2

RANKING = np.dtype(
    [
        ("count", np.int64),  # of candidates
        ("planes", np.int64),
        ("passive_unit", np.float64),
        ("highest_worth", np.float64),
        ("candidates", np.int64, MOST_CANDIDATES),  # of the cluster at hand, best first
        ("keys", np.float64, MOST_CANDIDATES),
    ]
)


def input_planes(scenario: Scenario) -> int:
    """Each candidate's gain, and beyond the paper's model also its packet age and its worth."""
    return 1 if PAPER_MODEL.covers(scenario) else 3


def ranked_sizes(scenario: Scenario) -> tuple[int, int]:
    """Of a row's inputs and of its choices."""
    candidates = min(scenario.cluster_size, MOST_CANDIDATES)
    return input_planes(scenario) * candidates + _OTHER_INPUTS, candidates + 1


def ranking_for(scenario: Scenario, planes: int) -> Any:
    """An array of one RANKING."""
    ranking = records(1, RANKING)
    ranking["count"], ranking["planes"] = min(scenario.cluster_size, MOST_CANDIDATES), planes
    ranking["passive_unit"] = passive_unit(scenario)
    ranking["highest_worth"] = (scenario.users.weight * (1 - scenario.users.erasure)).max()
    return ranking


@helper
def _worth(state: State, ranking: Any, user: int) -> Any:
    return state.weight[user] * (1 - state.erasure[user]) / ranking.highest_worth


@helper
def rank_cluster(state: State, ranking: Any, cluster: int, size: int, row: Features) -> None:
    """Find the cluster's candidates, and describe them in the row."""
    count, candidates, keys = ranking.count, ranking.candidates, ranking.keys
    for user in members(cluster, size):
        key = (state.age[user] - state.packet_age[user]) * math.sqrt(_worth(state, ranking, user))
        rank = min(user - cluster * size, count)
        while rank > 0 and keys[rank - 1] < key:
            if rank < count:
                keys[rank], candidates[rank] = keys[rank - 1], candidates[rank - 1]
            rank -= 1
        if rank < count:
            keys[rank], candidates[rank] = key, user
    for rank in range(count):
        user = candidates[rank]
        packet_age = float(state.packet_age[user])
        row[rank] = _SCALE * shaped(state.age[user] - packet_age, _GAIN, 0.0, float(size))
        if ranking.planes > 1:
            row[count + rank] = _SCALE * shaped(packet_age, _PACKET_AGE, 0.0, float(size))
            row[2 * count + rank] = 4 * _worth(state, ranking, user) - 3


@helper
def finish_row(network: Any, ranking: Any, is_last: bool, row: Features) -> None:
    first, age, unit = (
        ranking.planes * ranking.count,
        float(network.passive_age),
        ranking.passive_unit,
    )
    row[first] = _SCALE * is_last
    row[first + 1] = _SCALE * shaped(age, _PASSIVE_AGE, 0.0, unit)
    row[first + 2] = _SCALE * shaped(age, _PASSIVE_AGE_PAST, 0.0, unit)


@helper
def serve(state: State, candidates: Ints, choice: int, most: int) -> None:
    """0 is nobody, and j the j-th candidate. Any room that is left goes to the best of the rest."""
    if choice == 0:
        return
    for rank in range(most):
        # A choice from beyond the first `most` takes the place of the last of them.
        user = candidates[choice - 1 if rank == most - 1 and choice > most else rank]
        state.sending[user] = state.age[user] > state.packet_age[user]


@kernel
def observe_ranks(state: State, rankings: Any, rows: Features, candidates: Ints) -> None:
    """Fills C + 1 rows for each copy, which must be 0, and each cluster's candidates."""
    (copies, clusters, size), ranking = shape_of(state), rankings[0]
    for copy in range(copies):
        network, last = state.networks[copy], rows[(copy + 1) * (clusters + 1) - 1]
        for cluster in members(copy, clusters):
            row = rows[copy + cluster]
            rank_cluster(state, ranking, cluster, size, row)
            finish_row(network, ranking, False, row)
            for place in range(ranking.planes * ranking.count):
                last[place] += row[place] / clusters
            for rank in range(ranking.count):
                candidates[cluster, rank] = ranking.candidates[rank]
        finish_row(network, ranking, True, last)


@kernel
def act_on_ranks(state: State, choices: Ints, candidates: Ints) -> None:
    """Sets who sends, from a choice for each row of `observe_ranks`."""
    copies, clusters, _ = shape_of(state)
    for user in range(len(state.sending)):
        state.sending[user] = 0
    for copy in range(copies):
        most = min(most_senders(state.networks[copy]), candidates.shape[1])
        if choices[(copy + 1) * (clusters + 1) - 1]:
            for cluster in members(copy, clusters):
                serve(state, candidates[cluster], choices[copy + cluster], most)
