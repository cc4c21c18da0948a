"""Each user's share of the cost.

Under a difference reward a user pays for its own age and for the harm it did to others. Without
feedback the others act the same with or without it, so its gradient is the team's, less the noise
of everything that it did not cause.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model.cost import passive_cost, user_cost
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members
from aoi_gym.model.step import has_good_link, most_senders
from aoi_gym.rewards.what_if import begin_what_would_be, cost_without
from aoi_gym.support.arrays import Flags, Floats, Ints

#: What a user is charged for. Together they are what it adds to the cost, times the users present.
OWN_AGE, NEIGHBOURS_AGES, PASSIVE_AGE, SHARES = range(4)
#: A user remembers this many others that cost it a delivery: all of them, up to N = 9.
_BLOCKERS = 8
_LONG_AGO = -(2**61)


class Ledger(NamedTuple):
    """A row for each user of a batch of networks."""

    #: Others without whom it would have delivered, and the slot in which that packet arrived.
    blockers: Ints
    blocked_at: Ints
    #: The newest of those slots.
    last_blocked_at: Ints
    #: The last slot in which it was the only sender anywhere.
    alone_at: Ints
    shares: Floats
    #: Whether its last attempt was a delivery.
    has_won: Flags
    #: With an extension's `delivers`: others without whom it would pass in this slot, and then −1.
    suspects: Ints
    #: With an extension's `cost`: its row of `State.extra` without each blocker. A last row has
    #: its real one, from before the slot was resolved.
    would_be: Floats


def new_ledger(scenario: Scenario, users: int) -> Ledger:
    pairs = (users, min(_BLOCKERS, scenario.cluster_size - 1))
    extensions = scenario.extensions
    columns = FIRST_STATE + len(extensions.state) if extensions.define("cost") else 0
    return Ledger(
        suspects=np.full((users, pairs[1] * extensions.define("delivers")), -1),
        would_be=np.zeros((users, pairs[1] + 1, columns)),
        blockers=np.full(pairs, -1),
        blocked_at=np.full(pairs, _LONG_AGO),
        last_blocked_at=np.full(users, _LONG_AGO),
        alone_at=np.full(users, _LONG_AGO),
        shares=np.zeros((users, SHARES)),
        has_won=np.zeros(users, np.bool_),
    )


@helper
def forget(ledger: Ledger, user: int) -> None:
    """For a fresh user."""
    ledger.last_blocked_at[user] = ledger.alone_at[user] = _LONG_AGO
    for place in range(ledger.blocked_at.shape[1]):
        ledger.blocked_at[user, place] = _LONG_AGO
    for share in range(SHARES):
        ledger.shares[user, share] = 0


@helper
def charge(state: State, copy: int, clusters: int, size: int, ledger: Ledger) -> None:
    """Enter the slot that `step` has just played, before the next one begins."""
    network, shares, users = state.networks[copy], ledger.shares, clusters * size
    now, passive_age = network.slot, network.passive_age
    _note_attempts(state, copy, clusters, size, ledger)
    for user in members(copy, users):
        shares[user, NEIGHBOURS_AGES] = shares[user, PASSIVE_AGE] = 0
    for user in members(copy, users):
        age = state.age[user]
        if state.sending[user]:
            ledger.has_won[user] = state.delivered[user]
        shares[user, OWN_AGE] = own = user_cost(state, network, user, age)
        if now - ledger.last_blocked_at[user] < age:
            for place in range(ledger.blockers.shape[1]):
                age_without = now - ledger.blocked_at[user, place]
                if age_without < age:
                    if network.has_own_cost:
                        harm = own - cost_without(state, network, user, age_without, ledger, place)
                    else:
                        harm = own - user_cost(state, network, user, age_without)
                    shares[ledger.blockers[user, place], NEIGHBOURS_AGES] += harm
        age_without = now - ledger.alone_at[user]
        if age_without < passive_age:
            harm = passive_cost(network, passive_age) - passive_cost(network, age_without)
            shares[user, PASSIVE_AGE] = network.n_present * harm


@helper
def _note_attempts(state: State, copy: int, clusters: int, size: int, ledger: Ledger) -> None:
    network, everyone = state.networks[copy], 0
    slot = network.slot - 1
    for cluster in members(copy, clusters):
        senders = state.clusters[cluster].n_senders
        everyone += senders
        position = (slot - copy) * clusters + cluster
        if ledger.suspects.shape[1]:
            _blame_suspects(state, copy, cluster, size, position, ledger)
        elif 1 < senders <= most_senders(network) + 1:
            _note_collision(state, copy, cluster, size, position, ledger)
    if everyone == 1:
        for user in members(copy, clusters * size):
            if state.sending[user]:
                ledger.alone_at[user] = slot


@helper
def _note_collision(
    state: State, copy: int, cluster: int, size: int, position: int, ledger: Ledger
) -> None:
    """Asks the model whether each sender would have delivered without each other one."""
    network, senders = state.networks[copy], state.clusters[cluster].n_senders
    rank = int(senders)  # the model ranks them from the highest user down
    for victim in members(cluster, size):
        if not state.sending[victim]:
            continue
        rank -= 1
        for blocker in members(cluster, size):
            if not state.sending[blocker] or blocker == victim or state.delivered[victim]:
                continue
            rank_without = rank - 1 if blocker > victim else rank
            if has_good_link(state, network, position, victim, rank_without):
                _blame(state, network, ledger, victim, blocker)


@helper
def _blame_suspects(
    state: State, copy: int, cluster: int, size: int, position: int, ledger: Ledger
) -> None:
    network = state.networks[copy]
    for victim in members(cluster, size):
        if ledger.suspects[victim, 0] >= 0 and has_good_link(state, network, position, victim, 0):
            for blocker in ledger.suspects[victim]:
                if blocker >= 0:
                    _blame(state, network, ledger, victim, blocker)


@helper
def _blame(state: State, network: Any, ledger: Ledger, victim: int, blocker: int) -> None:
    """In the blocker's own place, or else in that of the oldest."""
    place = 0
    for known in range(ledger.blockers.shape[1]):
        if ledger.blockers[victim, known] == blocker:
            place = known
            break
        if ledger.blocked_at[victim, known] < ledger.blocked_at[victim, place]:
            place = known
    ledger.blockers[victim, place] = blocker
    arrived = network.slot - 1 - state.packet_age[victim]
    ledger.blocked_at[victim, place] = ledger.last_blocked_at[victim] = arrived
    if network.has_own_cost:
        begin_what_would_be(ledger, victim, place)
