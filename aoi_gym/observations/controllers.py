"""What a controller observes: every age, or with `observation="ranked"` the users by rank.

Sorting the users by what serving each would save at once spares learning each one apart. There is
a row for each cluster and a last one, their mean, that can silence them all: an idle slot that
needed every cluster to try it at once would hardly ever be explored.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, long_loop, records
from aoi_gym.compiler.pointers import as_record
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, known_gain, members, shape_of
from aoi_gym.observations.features import PAST_UNIT, SHARE, shaped
from aoi_gym.support.arrays import Array, Features, Floats, Ints
from aoi_gym.support.checks import InputError


def passive_unit(scenario: Scenario) -> float:
    """1 + √N: near a good gap between idle slots."""
    return 1 + math.sqrt(scenario.cluster_size)


def central_width(scenario: Scenario) -> int:
    seen = scenario.extensions.seen_at("central")
    return scenario.n_users * (1 + scenario.has_packet_ages + len(seen)) + 1


@long_loop
def observe_ages(state: State, settings: Floats, memory: Floats, rows: Ints, out: Any) -> None:
    """Into the flat `out`: each copy's ages, its passive age, gains and own state."""
    num_envs, clusters, size = shape_of(state)
    users, width = clusters * size, len(out) // num_envs
    has_gains, n_seen = state.envs[0].has_gains, state.envs[0].n_seen
    for env in range(num_envs):
        ages, row = state.known_age[env * users :], out[env * width :]
        for user in range(users):
            row[user] = ages[user]
        if has_gains:
            packet_ages, gains = state.packet_age[env * users :], row[users + 1 :]
            for user in range(users):
                gains[user] = max(ages[user] - packet_ages[user], 0)
    _shape_all(out, size)
    for env in range(num_envs):
        passive_age = float(state.envs[env].passive_age)
        out[env * width + users] = shaped(passive_age, SHARE, 0.0, 1 + math.sqrt(size))
    for column in range(n_seen):
        for env in range(num_envs):
            row = out[(env + 1) * width - (n_seen - column) * users :]
            for user in range(users):
                value = state.extra[env * users + user, FIRST_STATE + column]
                row[user] = value / (1 + abs(value))


@long_loop
def _shape_all(counts: Features, unit: int) -> None:
    for place in range(len(counts)):
        counts[place] = shaped(float(counts[place]), SHARE, 0.0, float(unit))


def could_be_a_controllers(observations: Array, scenario: Scenario) -> bool:
    """False for observations that a wrapper has changed, since ours stand for whole numbers."""
    seen = observations[:, : scenario.n_users * (1 + scenario.has_packet_ages) + 1].astype(
        np.float64
    )
    units = np.full(seen.shape[1], float(scenario.cluster_size))
    units[scenario.n_users] = passive_unit(scenario)
    ages = np.round(units * (1 + seen) / np.maximum(1 - seen, 1e-9)).clip(min=0)
    return bool(np.allclose(seen, (ages - units) / (ages + units), atol=1e-4))


@helper
def next_suspicion(state: State, burst: float, user: int, suspicion: float) -> Any:
    """How much likelier than usual the user's link is to be bad in the coming slot.

    It starts at 0 and is moved on once in each slot. Without bursts it stays 0.
    """
    if state.since_attempt[user] == 1 and not state.fresh[user]:
        was_bad = 0.0 if state.acknowledged[user] else 1.0
        suspicion = was_bad - state.erasure[user]
    return burst * suspicion


@helper
def success_probability(state: State, user: int, suspicion: float) -> Any:
    return max(1 - state.erasure[user] - suspicion, 0.0)


#: A row chooses among nobody and this many of its cluster's users.
MOST_CANDIDATES = 16
#: After the candidates: whether this is the last row, and the passive age in two forms.
_OTHER_INPUTS = 3
_USUAL_PLANES = 3
_SCALE = 2
#: No number in a row is larger than this, either way.
LARGEST = 4

#: Its memory has a row for each user. The rows of a cluster list its candidates, best first.
SUSPICION, CANDIDATE, RANKING_MEMORY = range(3)

RANKING = np.dtype(
    [
        ("count", np.int64),  # of candidates
        ("planes", np.int64),
        ("passive_unit", np.float64),
        ("highest_worth", np.float64),
        ("slot", np.int64),  # the last one whose attempts it has taken in
        ("keys", np.float64, MOST_CANDIDATES),  # of the cluster at hand, best first
    ]
)


def input_planes(scenario: Scenario) -> int:
    """Each candidate's gain, and beyond the paper's model its packet age, worth and own state."""
    seen = scenario.extensions.seen_at("central")
    return 1 if PAPER_MODEL.covers(scenario) else _USUAL_PLANES + len(seen)


def ranked_sizes(scenario: Scenario, planes: int = 0) -> tuple[int, int]:
    """Of a row's inputs and of its choices."""
    candidates = _candidate_count(scenario)
    return (planes or input_planes(scenario)) * candidates + _OTHER_INPUTS, candidates + 1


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


def ranking_for(scenario: Scenario, planes: int) -> Floats:
    """One RANKING."""
    ranking = records(1, RANKING)
    ranking["count"], ranking["planes"] = _candidate_count(scenario), planes
    ranking["passive_unit"] = passive_unit(scenario)
    best_success = 1 - scenario.users.erasure * (1 - scenario.burst)  # just after a delivery
    ranking["highest_worth"] = (scenario.users.weight * best_success).max()
    return np.asarray(ranking).view(np.float64)


@helper
def _worth(state: State, ranking: Any, user: int, memory: Floats) -> Any:
    success = success_probability(state, user, memory[user, SUSPICION])
    return state.weight[user] * success / ranking.highest_worth


@helper
def _rank_cluster(
    state: State, ranking: Any, memory: Floats, cluster: int, size: int, row: Any
) -> None:
    """Find the cluster's candidates, and describe them in the row."""
    count, candidates, keys = ranking.count, memory[cluster * size :, CANDIDATE], ranking.keys
    for user in members(cluster, size):
        worth = _worth(state, ranking, user, memory)
        key = known_gain(state, user) * math.sqrt(worth)
        rank = min(user - cluster * size, count)
        while rank > 0 and keys[rank - 1] < key:
            if rank < count:
                keys[rank], candidates[rank] = keys[rank - 1], candidates[rank - 1]
            rank -= 1
        if rank < count:
            keys[rank], candidates[rank] = key, user
    for rank in range(count):
        user = int(candidates[rank])
        packet_age = float(state.packet_age[user])
        row[rank] = _SCALE * shaped(float(known_gain(state, user)), SHARE, 0.0, float(size))
        if ranking.planes > 1:
            row[count + rank] = _SCALE * shaped(packet_age, SHARE, 0.0, float(size))
            row[2 * count + rank] = 4 * _worth(state, ranking, user, memory) - 3
        for plane in range(_USUAL_PLANES, ranking.planes):
            value = state.extra[user, FIRST_STATE + plane - _USUAL_PLANES]
            row[plane * count + rank] = LARGEST * value / (1 + abs(value))


@helper
def _finish_row(params: Any, ranking: Any, is_last: bool, row: Any) -> None:
    first = ranking.planes * ranking.count
    age = float(params.passive_age)
    unit = ranking.passive_unit
    row[first] = _SCALE * is_last
    row[first + 1] = _SCALE * shaped(age, SHARE, 0.0, unit)
    row[first + 2] = _SCALE * shaped(age, PAST_UNIT, 0.0, unit)


@helper
def observe_ranks(state: State, settings: Floats, memory: Floats, rows: Ints, out: Any) -> None:
    """Into the flat `out`, C + 1 rows for each environment. It must be shown every slot."""
    (num_envs, clusters, size), ranking = shape_of(state), as_record(settings, RANKING)
    described, burst = ranking.planes * ranking.count, state.envs[0].burst
    if burst and ranking.slot != state.envs[0].slot:
        ranking.slot = state.envs[0].slot
        for user in range(len(memory)):
            memory[user, SUSPICION] = next_suspicion(state, burst, user, memory[user, SUSPICION])
    for env in range(num_envs):
        last = out[((env + 1) * (clusters + 1) - 1) * (described + _OTHER_INPUTS) :]
        for place in range(described):
            last[place] = 0
        for cluster in members(env, clusters):
            row = out[(env + cluster) * (described + _OTHER_INPUTS) :]
            _rank_cluster(state, ranking, memory, cluster, size, row)
            _finish_row(state.envs[env], ranking, False, row)
            for place in range(described):
                last[place] += row[place] / clusters
        _finish_row(state.envs[env], ranking, True, last)
