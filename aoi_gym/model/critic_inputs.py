"""The true state that a user's critic may see, and its actor never does."""

import math
from typing import NamedTuple

from aoi_gym.compiler.jit import helper
from aoi_gym.model.credit import SHARES
from aoi_gym.model.state import State, members
from aoi_gym.support.arrays import Features, Floats, Ints

CRITIC_INPUTS = 9 + SHARES
_NEIGHBOURS = 32


class Surroundings(NamedTuple):
    """What the users of a cluster share. The means are in usual gaps between attempts."""

    mean_age: float
    mean_wait: float
    mean_wait_of_all: float
    passive_age: float


@helper
def mean_in_gaps(slots: Ints, group: int, size: int, gap: float, most_gaps: int) -> float:
    total, most = 0, int(most_gaps * gap)
    for user in members(group, size):
        total += min(slots[user], most)
    return total / (gap * size)


@helper
def critic_inputs(
    state: State,
    user: int,
    size: int,
    around: Surroundings,
    has_won: float,
    shares: Floats,
    gap: float,
    usual_cost: float,
    out: Features,
) -> None:
    """Ages, how close its neighbours are in phase, and the parts of the user's cost."""
    neighbours, end = min(size - 1, _NEIGHBOURS), (user // size + 1) * size
    same, close, near, per_slot = 0, 0.0, 0.0, 1.5 / gap
    for step in range(1, neighbours + 1):
        other = user + step if user + step < end else user + step - size
        apart = abs(state.since_attempt[other] - state.since_attempt[user])
        same += apart == 0
        close += max(1 - 2 * apart * per_slot, 0.0)
        near += max(1 - apart * per_slot, 0.0)
    out[0] = min(state.age[user] / gap, 12.0) / 2 - 1
    out[1] = around.mean_age / 2 - 1
    out[2] = min(math.sqrt(around.passive_age / size), 4.0) - 1
    out[3] = 4 * (around.mean_wait - 0.6)
    out[4] = 4 * (around.mean_wait_of_all - 0.6)
    out[5] = same
    out[6] = 4 * close / max(neighbours, 1) - 1
    out[7] = 4 * near / max(neighbours, 1) - 2
    out[8] = has_won
    for share in range(SHARES):
        out[9 + share] = min(math.sqrt(shares[share] / usual_cost), 6.0)
