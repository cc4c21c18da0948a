"""Each user's share of the cost, and the true state that its critic may see."""

import math

import numpy as np

from aoi_gym.arrays import Bits, Features, Floats, Ints, Keys
from aoi_gym.channel.rule import DELIVERY, is_erased, outcome
from aoi_gym.jit import kernel

CRITIC_INPUTS = 12
#: A user remembers this many others that cost it a delivery: all of them, up to N = 9.
BLOCKERS = 8
_NEIGHBOURS = 32


@kernel
def _note_collision(blockers: Ints, slots: Ints, blocker: int, slot: int) -> None:
    """Without `blocker`, this user would have delivered its packet of `slot`."""
    place = np.argmin(slots)
    for known in range(len(blockers)):
        if blockers[known] == blocker:
            place = known  # type: ignore[assignment]
    blockers[place], slots[place] = blocker, slot


@kernel
def harm_done(
    active: Ints,
    packet_ages: Ints,
    passive: Ints,
    sending: Bits,
    keys: Keys,
    weight: Floats,
    erasure: Floats,
    slot: int,
    z: int,
    blockers: Ints,
    blocked_at: Ints,
    alone_at: Ints,
) -> tuple[Floats, Floats]:
    """How much lower its neighbours' costs, and the passive one, would be without each user.

    `blockers` and `blocked_at` hold the two-user collisions of each user, and `alone_at` the last
    slot in which it was the only sender anywhere. All three are brought up to `slot` here.
    """
    copies, users = active.shape
    size = len(weight)
    clusters = users // size
    to_cluster, to_passive = np.zeros((copies, users)), np.zeros((copies, users))
    for copy in range(copies):
        everyone = latest = 0
        for cluster in range(clusters):
            senders = earlier = 0
            for user in range(cluster * size, (cluster + 1) * size):
                if sending[copy, user]:
                    senders, earlier, latest = senders + 1, latest, user
            everyone += senders
            for victim, blocker in ((latest, earlier), (earlier, latest)):
                erased = senders > 1 and is_erased(
                    keys[copy], slot, cluster, clusters, erasure[victim % size]
                )
                if senders and outcome(senders - 1, erased) == DELIVERY:
                    born = slot - packet_ages[copy, victim]
                    _note_collision(blockers[copy, victim], blocked_at[copy, victim], blocker, born)
        if everyone == 1:
            alone_at[copy, latest] = slot
        for user in range(users):
            age = active[copy, user]
            for place in range(blockers.shape[2]):
                spared = slot - blocked_at[copy, user, place] + 1
                if spared < age:
                    blocker = blockers[copy, user, place]
                    to_cluster[copy, blocker] += weight[user % size] * (
                        float(age) ** z - float(spared) ** z
                    )
            spared = slot - alone_at[copy, user] + 1
            if spared < passive[copy]:
                to_passive[copy, user] = float(passive[copy]) ** z - float(spared) ** z
    return to_cluster, to_passive


@kernel
def critic_inputs(
    active: Ints,
    passive: Ints,
    since_attempt: Ints,
    shares: Floats,
    size: int,
    gap: float,
    out: Features,
) -> None:
    """Ages, the three parts of the user's cost, and how close its neighbours are in phase."""
    copies, users = active.shape
    neighbours = min(size - 1, _NEIGHBOURS)
    for copy in range(copies):
        all_k = 0.0
        for user in range(users):
            all_k += min(since_attempt[copy, user] / gap, 4) / users
        for first in range(0, users, size):
            mean_age = mean_k = 0.0
            for user in range(first, first + size):
                mean_age += min(active[copy, user] / gap, 12) / size
                mean_k += min(since_attempt[copy, user] / gap, 4) / size
            for user in range(first, first + size):
                k, row = since_attempt[copy, user], copy * users + user
                same = close = near = 0.0
                for step in range(1, neighbours + 1):
                    other = user + step - (size if user + step >= first + size else 0)
                    apart = abs(since_attempt[copy, other] - k)
                    same += apart == 0
                    close += max(1 - 3 * apart / gap, 0)
                    near += max(1 - 1.5 * apart / gap, 0)
                out[row, 0] = min(active[copy, user] / gap, 12) / 2 - 1
                out[row, 1] = mean_age / 2 - 1
                out[row, 2] = min(math.sqrt(passive[copy] / size), 4) - 1
                out[row, 3] = 4 * (mean_k - 0.6)
                out[row, 4] = 4 * (all_k - 0.6)
                out[row, 5] = same
                out[row, 6] = 4 * close / neighbours - 1
                out[row, 7] = 4 * near / neighbours - 2
                out[row, 8] = active[copy, user] == k
                for part in range(3):
                    out[row, 9 + part] = min(math.sqrt(shares[part, copy, user]), 6)
