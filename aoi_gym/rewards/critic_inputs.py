"""The true state that a user's critic may see, and its actor never does."""

import math
from typing import NamedTuple

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.rewards.difference import SHARES, Counterfactuals
from aoi_gym.support.arrays import Features, Ints

#: The columns. Each is scaled and shifted to lie within about ±1 under a good policy.
OWN_AGE, MEAN_AGE, PASSIVE_AGE, MEAN_WAIT, MEAN_WAIT_OF_ALL = range(5)
IN_STEP, CLOSE_IN_PHASE, NEAR_IN_PHASE, HAS_WON, FIRST_SHARE = range(5, 10)
CRITIC_INPUTS = FIRST_SHARE + SHARES
_NEIGHBOURS = 32
#: In usual gaps. An age or a wait beyond these is a jam's, and how far beyond matters little.
_OLDEST, _LONGEST_WAIT = 12, 4
#: The mean k of regular users is half a gap, and that of ALOHA's a whole one.
_USUAL_WAIT = 0.6


class ClusterMeans(NamedTuple):
    """What the users of a cluster share. The means are in usual gaps between attempts."""

    mean_age: float
    mean_wait: float
    mean_wait_of_all: float
    passive_age: float


@helper
def _mean_in_gaps(slots: Ints, group: int, size: int, gap: float, most_gaps: int) -> float:
    total, most = 0, int(most_gaps * gap)
    for user in members(group, size):
        total += min(slots[user], most)
    return total / (gap * size)


@helper
def mean_wait_of_env(state: State, env: int, gap: float) -> float:
    return _mean_in_gaps(
        state.since_attempt, env, len(state.age) // len(state.envs), gap, _LONGEST_WAIT
    )


@helper
def cluster_means(state: State, env: int, cluster: int, gap: float, wait: float) -> ClusterMeans:
    """`wait` is the environment's `mean_wait_of_env`."""
    size = shape_of(state)[2]
    return ClusterMeans(
        mean_age=_mean_in_gaps(state.age, cluster, size, gap, _OLDEST),
        mean_wait=_mean_in_gaps(state.since_attempt, cluster, size, gap, _LONGEST_WAIT),
        mean_wait_of_all=wait,
        passive_age=float(state.envs[env].passive_age),
    )


@helper
def critic_inputs(
    state: State,
    user: int,
    size: int,
    around: ClusterMeans,
    without: Counterfactuals,
    gap: float,
    unit: float,
    out: Features,
) -> None:
    """Ages, how close its neighbours are in phase, and the parts of the user's cost."""
    neighbours, end = min(size - 1, _NEIGHBOURS), (user // size + 1) * size
    # Neighbours with a similar k will want the same slot. Two triangular kernels count them, which
    # reach to a third and to two thirds of a gap.
    same, close, near, per_slot = 0, 0.0, 0.0, 1.5 / gap
    for step in range(1, neighbours + 1):
        other = user + step if user + step < end else user + step - size
        apart = abs(state.since_attempt[other] - state.since_attempt[user])
        same += apart == 0
        close += max(1 - 2 * apart * per_slot, 0.0)
        near += max(1 - apart * per_slot, 0.0)
    out[OWN_AGE] = min(state.age[user] / gap, _OLDEST) / 2 - 1
    out[MEAN_AGE] = around.mean_age / 2 - 1
    out[PASSIVE_AGE] = min(math.sqrt(around.passive_age / size), 4.0) - 1
    out[MEAN_WAIT] = 4 * (around.mean_wait - _USUAL_WAIT)
    out[MEAN_WAIT_OF_ALL] = 4 * (around.mean_wait_of_all - _USUAL_WAIT)
    out[IN_STEP] = same
    out[CLOSE_IN_PHASE] = 4 * close / max(neighbours, 1) - 1
    out[NEAR_IN_PHASE] = 4 * near / max(neighbours, 1) - 2
    out[HAS_WON] = without.has_won[user]
    for share in range(SHARES):
        out[FIRST_SHARE + share] = min(math.sqrt(max(without.shares[user, share], 0.0) / unit), 6.0)


@kernel
def observe_for_critics(
    state: State, without: Counterfactuals, gap: float, unit: float, out: Features
) -> None:
    """A row for each user. `gap` is the unit of time, and `unit` that of cost."""
    num_envs, clusters, size = shape_of(state)
    for env in range(num_envs):
        wait = mean_wait_of_env(state, env, gap)
        for cluster in members(env, clusters):
            around = cluster_means(state, env, cluster, gap, wait)
            for user in members(cluster, size):
                critic_inputs(state, user, size, around, without, gap, unit, out[user])
