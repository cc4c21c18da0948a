"""Each user's share of the cost, and the true state that its critic may see.

With `difference` credit a user pays for its own age and for the harm it did to others. Without
feedback the others act the same with or without it, so its gradient is the team's, less the noise
of everything that it did not cause.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym.channel.rule import DELIVERY, is_erased, outcome
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.program import LONG_AGO, Players
from aoi_gym.model.scenario import Scenario, weighted_sum
from aoi_gym.support.arrays import Features, Floats, Ints

CRITIC_INPUTS = 12
#: A user remembers this many others that cost it a delivery: all of them, up to N = 9.
_BLOCKERS = 8
_NEIGHBOURS = 32
_cost = helper(weighted_sum)


class Ledger(NamedTuple):
    """A row for each user of a batch of networks."""

    #: Others without whom it would have delivered, and the slot in which that packet arrived.
    blockers: Ints
    blocked_at: Ints
    #: The newest of those slots.
    last_blocked_at: Ints
    #: The last slot in which it was the only sender anywhere.
    alone_at: Ints
    #: The slot in which the packet that it last sent arrived.
    sent: Ints
    #: How many sent with it in the last slot, itself included, if more than two did.
    crowd: Ints
    #: What it is charged for its own age, for its neighbours' and for the passive one. Their sum
    #: is C·N times what it adds to the cost.
    shares: Floats

    def forget(self, users: Ints) -> None:
        for slots in (self.blocked_at, self.last_blocked_at, self.alone_at):
            slots[users] = LONG_AGO
        self.shares[users] = 0


def new_ledger(scenario: Scenario, users: int) -> Ledger:
    pairs = (users, min(_BLOCKERS, scenario.cluster_size - 1))
    slots = (np.full(shape, LONG_AGO) for shape in (pairs, users, users, users, users))
    return Ledger._make((np.full(pairs, -1), *slots, np.zeros((users, 3))))


@helper
def charge(players: Players, run: int, ledger: Ledger) -> tuple[float, float]:
    """Enter the slot just played. Returns its cost, and the active part of that."""
    network, users, shares = players.networks[run], players.users, ledger.shares
    first, count = network.first, network.n_clusters * network.cluster_size
    now, w, z = network.slot, network.w, network.z
    active, passive = 0.0, _power(now - network.idle, z)
    for index in range(np.uint64(first), np.uint64(first + count)):
        shares[index, 1] = shares[index, 2] = ledger.crowd[index] = 0
    _note_attempts(players, run, ledger)
    for index in range(np.uint64(first), np.uint64(first + count)):
        user = users[index]
        own = user.weight * _power(now - user.known, z)
        active, shares[index, 0] = active + own, _cost(w, own, 0.0, 1)
        for place in range(ledger.blockers.shape[1] * (ledger.last_blocked_at[index] > user.known)):
            if ledger.blocked_at[index, place] > user.known:
                spared = user.weight * _power(now - ledger.blocked_at[index, place], z)
                shares[ledger.blockers[index, place], 1] += _cost(w, own - spared, 0.0, 1)
        if ledger.alone_at[index] > network.idle:
            harm = passive - _power(now - ledger.alone_at[index], z)
            shares[index, 2] = _cost(w, 0.0, count * harm, 1)
    return _cost(w, active, passive, count), _cost(w, active, 0.0, count)


@helper
def _power(age: int, z: int) -> float:
    total = float(age)
    for _ in range(z - 1):
        total *= age
    return total


@helper
def _note_attempts(players: Players, run: int, ledger: Ledger) -> None:
    network, users = players.networks[run], players.users
    slot, size, clusters = network.slot - 1, network.cluster_size, network.n_clusters
    everyone = latest = 0
    for cluster in range(clusters):
        senders, earlier, first = 0, 0, network.first + cluster * size
        for index in range(first, first + size):
            if users[np.uint64(index)].attempted == slot:
                senders, earlier, latest = senders + 1, latest, index
        everyone += senders
        for index in range(first, first + size * (senders > 2)):
            ledger.crowd[index] = senders * (users[index].attempted == slot)
        for turn in range(2 * (senders > 1)):
            victim, blocker = (earlier, latest) if turn else (latest, earlier)
            erased = is_erased(network.channel_key, slot, cluster, clusters, users[victim].erasure)
            if outcome(senders - 1, erased) == DELIVERY:
                _note_collision(ledger, victim, blocker)
    if everyone == 1:
        ledger.alone_at[latest] = slot


@helper
def _note_collision(ledger: Ledger, victim: int, blocker: int) -> None:
    """In the blocker's own place, or else in that of the oldest."""
    place = 0
    for known in range(ledger.blockers.shape[1]):
        if ledger.blockers[victim, known] == blocker:
            place = known
            break
        if ledger.blocked_at[victim, known] < ledger.blocked_at[victim, place]:
            place = known
    ledger.blockers[victim, place] = blocker
    ledger.blocked_at[victim, place] = ledger.last_blocked_at[victim] = ledger.sent[victim]


@helper
def survey(players: Players, run: int, gap: float, means: Floats) -> None:
    """Each cluster's mean age and k in gaps, and in a last row the mean k of all."""
    network = players.networks[run]
    size, clusters, now = network.cluster_size, network.n_clusters, network.slot
    means[clusters, 1], oldest, longest = 0, int(12 * gap), int(4 * gap)
    for cluster in range(clusters):
        ages = waits = 0
        for index in range(network.first + cluster * size, network.first + (cluster + 1) * size):
            user = players.users[np.uint64(index)]
            ages += min(now - user.known, oldest)
            waits += min(now - user.attempted, longest)
        means[cluster, 0], means[cluster, 1] = ages / (gap * size), waits / (gap * size)
        means[clusters, 1] += means[cluster, 1] / clusters


@helper
def critic_inputs(
    players: Players,
    run: int,
    index: int,
    shares: Floats,
    means: Floats,
    units: tuple[float, float],
    out: Features,
) -> None:
    """Ages, the three parts of the user's cost, and how close its neighbours are in phase."""
    network, user, (gap, usual_cost) = players.networks[run], players.users[index], units
    size, now = network.cluster_size, network.slot
    neighbours, cluster = min(size - 1, _NEIGHBOURS), user.cluster - run * network.n_clusters
    same, close, near, per_slot = 0, 0.0, 0.0, 1.5 / gap
    for step in range(1, neighbours + 1):
        other = players.users[np.uint64(index + step - (size if user.seat + step >= size else 0))]
        apart = abs(other.attempted - user.attempted)
        same += apart == 0
        close += max(1 - 2 * apart * per_slot, 0)
        near += max(1 - apart * per_slot, 0)
    out[0] = min((now - user.known) / gap, 12) / 2 - 1
    out[1] = means[cluster, 0] / 2 - 1
    out[2] = min(math.sqrt((now - network.idle) / size), 4) - 1
    out[3] = 4 * (means[cluster, 1] - 0.6)
    out[4] = 4 * (means[network.n_clusters, 1] - 0.6)
    out[5] = same
    out[6] = 4 * close / neighbours - 1
    out[7] = 4 * near / neighbours - 2
    out[8] = user.delivered == user.attempted
    for part in range(3):
        out[9 + part] = min(math.sqrt(shares[index, part] / usual_cost), 6)
