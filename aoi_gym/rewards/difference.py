"""The difference reward: the cost with a user, less the cost had it always been silent.

So a user pays for its own age, and for the harm that it did to others. Without feedback the others
act the same with or without it. Its gradient is then the team's, less the noise of everything that
it did not cause.
"""

from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model import hooks
from aoi_gym.model import step as model
from aoi_gym.model.cost import passive_cost, user_cost
from aoi_gym.model.hooks import FIRST_STATE, HAS_COLLIDED, call_hooks, has_hook
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, sender_at, sender_ranks, shape_of
from aoi_gym.support.arrays import Flags, Floats, Ints

#: What a user is charged for. Together they are what it adds to the cost, times the users present.
OWN_AGE, NEIGHBOURS_AGES, PASSIVE_AGE, SHARES = range(4)
#: A user remembers this many others that cost it a delivery: all of them, up to N = 9.
_BLOCKERS = 8
_LONG_AGO = -(2**61)
#: In a row of `Counterfactuals.would_be`, which has no collisions: whether it delivers now.
_DELIVERS = HAS_COLLIDED


class Counterfactuals(NamedTuple):
    """What would have been without each user. It has a row for each user of a batch."""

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
    #: Others without whom it would not collide in this slot, and then −1.
    suspects: Ints
    #: With an extension's `cost`: its row of `State.extra` without each blocker. A last row has
    #: its real one, from before the slot was resolved.
    would_be: Floats


def why_no_difference_reward(scenario: Scenario) -> str:
    """It takes a later delivery to repair all harm. Empty where that holds."""
    for each in scenario.extensions:
        if each.sets_packet_age and scenario.extensions.define("end") and scenario.n_users > 1:
            return f"under {each.name} the packet that a user holds can depend on earlier slots"
    return ""


def new_counterfactuals(scenario: Scenario, users: int) -> Counterfactuals:
    pairs = (users, min(_BLOCKERS, scenario.cluster_size - 1))
    extensions = scenario.extensions
    columns = FIRST_STATE + len(extensions.state) if extensions.define("cost") else 0
    return Counterfactuals(
        blockers=np.full(pairs, -1),
        blocked_at=np.full(pairs, _LONG_AGO),
        last_blocked_at=np.full(users, _LONG_AGO),
        alone_at=np.full(users, _LONG_AGO),
        shares=np.zeros((users, SHARES)),
        has_won=np.zeros(users, np.bool_),
        suspects=np.full((users, pairs[1] + 1), -1),
        would_be=np.zeros((users, pairs[1] + 1, columns)),
    )


@helper
def play_and_charge(state: State, without: Counterfactuals) -> None:
    """Plays a slot up to its end, and fills in `shares`."""
    num_envs, clusters, size = shape_of(state)
    for user in range(len(state.age)):
        if state.fresh[user]:
            _forget(without, user)
    model.screen_attempts(state)
    for cluster in range(len(state.clusters)):
        _find_suspects(state, cluster, size, without)
    if state.envs[0].has_own_cost:
        for user in range(len(state.age)):
            _begin_other_pasts(state, state.envs[0].slot, user, without)
    model.resolve(state)
    for env in range(num_envs):
        _note_attempts(state, env, clusters, size, without)
        _charge(state, env, clusters * size, without)


@helper
def _forget(without: Counterfactuals, user: int) -> None:
    without.last_blocked_at[user] = without.alone_at[user] = _LONG_AGO
    for place in range(without.blocked_at.shape[1]):
        without.blocked_at[user, place] = _LONG_AGO


@helper
def _find_suspects(state: State, cluster: int, size: int, without: Counterfactuals) -> None:
    """An extension is asked again with each sender taken out. It meets the same luck each time."""
    ranks, by_extension = sender_ranks(state, cluster, cluster), has_hook(state, hooks.DELIVERS)
    for rank in ranks:
        without.suspects[sender_at(state, rank), 0] = -1
    if len(ranks) < 2 or not (by_extension or len(ranks) == state.envs[0].capacity + 1):
        return
    for blockers_rank in ranks:
        blocker = sender_at(state, blockers_rank)
        attempt, state.sending[blocker] = state.sending[blocker], 0
        call_hooks(state, hooks.DELIVERS, cluster * size, (cluster + 1) * size)
        state.sending[blocker] = attempt
        for rank in ranks:
            victim = sender_at(state, rank)
            if victim != blocker and not (by_extension and state.extra[victim, HAS_COLLIDED]):
                _append(without.suspects[victim], blocker)


@helper
def _append(suspects: Ints, blocker: int) -> None:
    for place in range(len(suspects) - 1):
        if suspects[place] < 0:
            suspects[place], suspects[place + 1] = blocker, -1
            return


@helper
def _note_attempts(
    state: State, env: int, clusters: int, size: int, without: Counterfactuals
) -> None:
    params = state.envs[env]
    slot, ranks = params.slot - 1, sender_ranks(state, env * clusters, (env + 1) * clusters - 1)
    for rank in ranks:
        user = sender_at(state, rank)
        without.has_won[user] = state.delivered[user]
        if len(ranks) == 1:
            without.alone_at[user] = slot
        if state.delivered[user] or without.suspects[user, 0] < 0:
            continue
        if model.gets_through(state, params, slot, user, user - env * clusters * size):
            for place in range(without.suspects.shape[1]):
                blocker = without.suspects[user, place]
                if blocker < 0:
                    break
                _blame(without, user, blocker, slot - state.packet_age[user])


@helper
def _blame(without: Counterfactuals, victim: int, blocker: int, arrived: int) -> None:
    """In the blocker's own place, or else in that of the oldest."""
    place, blocked_at = 0, without.blocked_at[victim]
    for known in range(len(blocked_at)):
        if without.blockers[victim, known] == blocker:
            place, arrived = known, max(arrived, blocked_at[known])
            break
        if blocked_at[known] < blocked_at[place]:
            place = known
    without.blockers[victim, place], blocked_at[place] = blocker, arrived
    without.last_blocked_at[victim] = max(without.last_blocked_at[victim], arrived)
    for column in range(without.would_be.shape[2]):
        real = without.would_be[victim, -1, column]
        without.would_be[victim, place, column] = 1 if column == _DELIVERS else real


@helper
def _charge(state: State, env: int, users: int, without: Counterfactuals) -> None:
    params, shares = state.envs[env], without.shares
    now, passive_age = params.slot, params.passive_age
    for user in members(env, users):
        shares[user, NEIGHBOURS_AGES] = shares[user, PASSIVE_AGE] = 0
    for user in members(env, users):
        age = state.age[user]
        shares[user, OWN_AGE] = own = user_cost(state, params, user, age)
        if now - without.last_blocked_at[user] < age:
            for place in range(without.blockers.shape[1]):
                other_age = now - without.blocked_at[user, place]
                if other_age < age:
                    other = _other_cost(
                        state, params, user, other_age, without.would_be[user, place]
                    )
                    shares[without.blockers[user, place], NEIGHBOURS_AGES] += own - other
        if now - without.alone_at[user] < passive_age:
            other = passive_cost(params, now - without.alone_at[user])
            shares[user, PASSIVE_AGE] = params.n_present * (
                passive_cost(params, passive_age) - other
            )


@helper
def _begin_other_pasts(state: State, now: int, user: int, without: Counterfactuals) -> None:
    """An extension's cost can rest on its state, which is therefore kept up for each blocker."""
    age, packet_age = state.age[user], state.packet_age[user]
    for column in range(state.extra.shape[1]):
        without.would_be[user, -1, column] = state.extra[user, column]
    for place in range(without.blockers.shape[1]):
        if now - without.blocked_at[user, place] < age:
            state.age[user] = now - without.blocked_at[user, place]
            _swap(state.extra[user], without.would_be[user, place])
            call_hooks(state, hooks.BEGIN, user, user + 1)
            _swap(state.extra[user], without.would_be[user, place])
            without.would_be[user, place, _DELIVERS] = 0
    state.age[user], state.packet_age[user] = age, packet_age


@helper
def _other_cost(state: State, params: Any, user: int, age: int, would_be: Floats) -> Any:
    """At this age, and with an extension's cost at the end of the slot as it would be."""
    if not params.has_own_cost:
        return user_cost(state, params, user, age)
    real_age, has_delivered = state.age[user], state.delivered[user]
    state.age[user], state.delivered[user] = age, would_be[_DELIVERS] > 0
    _swap(state.extra[user], would_be)
    call_hooks(state, hooks.END, user, user + 1)
    call_hooks(state, hooks.COST, user, user + 1)
    cost = user_cost(state, params, user, age)
    _swap(state.extra[user], would_be)
    state.age[user], state.delivered[user] = real_age, has_delivered
    return cost


@helper
def _swap(one: Floats, other: Floats) -> None:
    for place in range(len(one)):
        one[place], other[place] = other[place], one[place]
