"""`observation="ranked"`: a controller sees the clusters, and acts on them, by the users' rank.

Sorting the users by what serving each would save at once spares learning each one apart. There is
a row for each cluster and a last one, their mean, that can silence them all: an idle slot that
needed every cluster to try it at once would hardly ever be explored.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel, records
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.extension import MOST_STATE
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import most_senders
from aoi_gym.observations.controllers import passive_unit
from aoi_gym.observations.features import FEATURES, shaped
from aoi_gym.observations.link_belief import next_suspicion, success_probability
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints
from aoi_gym.support.errors import InputError

#: A row chooses among nobody and this many of its cluster's users.
MOST_CANDIDATES = 16
#: After the candidates: whether this is the last row, and the passive age in two forms.
_OTHER_INPUTS = 3
_USUAL_PLANES = 3
MOST_INPUTS = (_USUAL_PLANES + MOST_STATE) * MOST_CANDIDATES + _OTHER_INPUTS
_GAIN, _PACKET_AGE, _PASSIVE_AGE, _PASSIVE_AGE_PAST = (
    FEATURES[name].form
    for name in ("gain_share", "packet_age_share", "passive_age_share", "passive_age_past")
)
_SCALE = 2
#: No number in a row is larger than this, either way.
LARGEST = 4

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
    """Each candidate's gain, and beyond the paper's model its packet age, worth and own state."""
    seen = scenario.extensions.seen_at("central")
    return 1 if PAPER_MODEL.covers(scenario) else _USUAL_PLANES + len(seen)


def ranked_sizes(scenario: Scenario) -> tuple[int, int]:
    """Of a row's inputs and of its choices."""
    candidates = _candidate_count(scenario)
    return input_planes(scenario) * candidates + _OTHER_INPUTS, candidates + 1


def _candidate_count(scenario: Scenario) -> int:
    if scenario.capacity > MOST_CANDIDATES:
        raise InputError(
            f'observation="ranked" serves at most {MOST_CANDIDATES} users of a cluster in a slot, '
            f"but the capacity is {scenario.capacity}. Use the basic observation"
        )
    return min(scenario.cluster_size, MOST_CANDIDATES)


def could_be_ranked(observations: Array, scenario: Scenario) -> bool:
    """Each row has a mark for whether it is the last, which any normaliser would move."""
    marks = observations.reshape(-1, ranked_sizes(scenario)[0])[:, -_OTHER_INPUTS]
    return bool(np.isin(marks, (0, _SCALE)).all())


def ranking_for(scenario: Scenario, planes: int) -> Any:
    """An array of one RANKING."""
    ranking = records(1, RANKING)
    ranking["count"], ranking["planes"] = _candidate_count(scenario), planes
    ranking["passive_unit"] = passive_unit(scenario)
    best_success = 1 - scenario.users.erasure * (1 - scenario.burst)  # just after a delivery
    ranking["highest_worth"] = (scenario.users.weight * best_success).max()
    return ranking


@helper
def _worth(state: State, ranking: Any, user: int, suspicions: Floats) -> Any:
    success = success_probability(state, user, suspicions[user, 0])
    return state.weight[user] * success / ranking.highest_worth


@helper
def watch_links(state: State, suspicions: Floats) -> None:
    """Once in each slot. `suspicions` has a row of one number for each user, 0 at the start."""
    burst = state.networks[0].burst
    if burst:
        for user in range(len(suspicions)):
            suspicions[user, 0] = next_suspicion(state, burst, user, suspicions[user, 0])


@helper
def rank_cluster(
    state: State, ranking: Any, suspicions: Floats, cluster: int, size: int, row: Features
) -> None:
    """Find the cluster's candidates, and describe them in the row."""
    count, candidates, keys = ranking.count, ranking.candidates, ranking.keys
    for user in members(cluster, size):
        worth = _worth(state, ranking, user, suspicions)
        key = (state.age[user] - state.packet_age[user]) * math.sqrt(worth)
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
            row[2 * count + rank] = 4 * _worth(state, ranking, user, suspicions) - 3
        for plane in range(_USUAL_PLANES, ranking.planes):
            value = state.extra[user, FIRST_STATE + plane - _USUAL_PLANES]
            row[plane * count + rank] = LARGEST * value / (1 + abs(value))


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


class RankedObservation:
    """Of a batch of networks, whose links it keeps watch on."""

    def __init__(self, scenario: Scenario, copies: int) -> None:
        (self.width, self.choices), clusters = ranked_sizes(scenario), scenario.n_clusters
        self._ranking = ranking_for(scenario, input_planes(scenario))
        self._rows = copies * (clusters + 1)
        self._candidates = np.zeros((copies * clusters, self.choices - 1), np.int64)
        self._suspicions = np.zeros((copies * scenario.n_users, 1))

    def next_slot(self, state: State) -> None:
        """Call it once after each slot."""
        _watch_links(state, self._suspicions)

    def of_state(self, state: State) -> Features:
        rows = np.zeros((self._rows, self.width), np.float32)
        _observe_ranks(state, self._ranking, self._suspicions, rows, self._candidates)
        return rows

    def act(self, state: State, choices: Ints) -> None:
        """Sets who sends, from a checked choice for each of the rows that it last gave."""
        _act_on_ranks(state, choices, self._candidates)

    def choices_for(self, sending: Bits) -> Ints:
        """The reverse of `act`, for at most one sender in a cluster. −1 is no candidate."""
        clusters = len(self._candidates) // (self._rows - len(self._candidates))
        is_chosen = sending[self._candidates] > 0
        ranks = np.where(is_chosen.any(axis=1), is_chosen.argmax(axis=1) + 1, -1)
        ranks[~sending.reshape(len(ranks), -1).any(axis=1)] = 0
        return np.pad(ranks.reshape(-1, clusters), ((0, 0), (0, 1)), constant_values=1).ravel()


@kernel
def _watch_links(state: State, suspicions: Floats) -> None:
    watch_links(state, suspicions)


@kernel
def _observe_ranks(
    state: State, rankings: Any, suspicions: Floats, rows: Features, candidates: Ints
) -> None:
    """Fills C + 1 rows for each copy, which must be 0, and each cluster's candidates."""
    (copies, clusters, size), ranking = shape_of(state), rankings[0]
    for copy in range(copies):
        network, last = state.networks[copy], rows[(copy + 1) * (clusters + 1) - 1]
        for cluster in members(copy, clusters):
            row = rows[copy + cluster]
            rank_cluster(state, ranking, suspicions, cluster, size, row)
            finish_row(network, ranking, False, row)
            for place in range(ranking.planes * ranking.count):
                last[place] += row[place] / clusters
            for rank in range(ranking.count):
                candidates[cluster, rank] = ranking.candidates[rank]
        finish_row(network, ranking, True, last)


@kernel
def _act_on_ranks(state: State, choices: Ints, candidates: Ints) -> None:
    """Sets who sends, from a choice for each row of `_observe_ranks`."""
    copies, clusters, _ = shape_of(state)
    for user in range(len(state.sending)):
        state.sending[user] = 0
    for copy in range(copies):
        most = most_senders(state.networks[copy])
        if choices[(copy + 1) * (clusters + 1) - 1]:
            for cluster in members(copy, clusters):
                serve(state, candidates[cluster], choices[copy + cluster], most)
