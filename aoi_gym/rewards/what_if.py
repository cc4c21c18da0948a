"""Asks an extension what would have been without one sender, for the difference reward.

Its methods are called on a state that is changed for the call, and then put back. Their draws
depend on the slot alone, so what would have been meets the same luck.
"""

from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.model import hooks
from aoi_gym.model.cost import user_cost
from aoi_gym.model.hooks import PASSES, call_hooks
from aoi_gym.model.state import State, members, shape_of

#: In a row of `Ledger.would_be`, which needs no PASSES: whether it delivers in this slot.
_DELIVERS = PASSES


@helper
def look_ahead(state: State, ledger: Any) -> None:
    """Between the two halves of a step."""
    if ledger.suspects.shape[1]:
        size = shape_of(state)[2]
        for cluster in range(len(state.clusters)):
            _find_suspects(state, cluster, size, ledger)
    if state.networks[0].has_own_cost:
        users = len(state.age) // len(state.networks)
        for user in range(len(state.age)):
            _begin_other_pasts(state, state.networks[user // users].slot, user, ledger)


@helper
def _find_suspects(state: State, cluster: int, size: int, ledger: Any) -> None:
    first, end, senders = cluster * size, (cluster + 1) * size, 0
    for user in members(cluster, size):
        senders += state.sending[user]
        for place in range(ledger.suspects.shape[1]):
            ledger.suspects[user, place] = -1
    if senders < 2:
        return
    for blocker in members(cluster, size):
        if state.sending[blocker]:
            state.sending[blocker] = 0
            call_hooks(state, hooks.DELIVERS, first, end)
            for victim in members(cluster, size):
                if state.sending[victim] and state.extra[victim, PASSES]:
                    _append(ledger.suspects[victim], blocker)
            state.sending[blocker] = 1
    call_hooks(state, hooks.DELIVERS, first, end)
    for user in members(cluster, size):
        if state.extra[user, PASSES]:  # as it is, so nobody is to blame
            ledger.suspects[user, 0] = -1


@helper
def _append(suspects: Any, blocker: int) -> None:
    for place in range(len(suspects)):
        if suspects[place] < 0:
            suspects[place] = blocker
            return


@helper
def _begin_other_pasts(state: State, now: int, user: int, ledger: Any) -> None:
    age = state.age[user]
    for column in range(state.extra.shape[1]):
        ledger.would_be[user, -1, column] = state.extra[user, column]
    for place in range(ledger.blockers.shape[1]):
        if now - ledger.blocked_at[user, place] < age:
            state.age[user] = now - ledger.blocked_at[user, place]
            _swap(state.extra[user], ledger.would_be[user, place])
            call_hooks(state, hooks.BEGIN, user, user + 1)
            _swap(state.extra[user], ledger.would_be[user, place])
            ledger.would_be[user, place, _DELIVERS] = 0
    state.age[user] = age


@helper
def begin_what_would_be(ledger: Any, user: int, place: int) -> None:
    """From this slot, in which it would have delivered."""
    for column in range(ledger.would_be.shape[2]):
        ledger.would_be[user, place, column] = ledger.would_be[user, -1, column]
    ledger.would_be[user, place, _DELIVERS] = 1


@helper
def cost_without(state: State, network: Any, user: int, age: int, ledger: Any, place: int) -> Any:
    """Ends the slot as it would be without the blocker in this place, and gives its cost."""
    real_age, has_delivered, row = (
        state.age[user],
        state.delivered[user],
        ledger.would_be[user, place],
    )
    state.age[user], state.delivered[user] = age, row[_DELIVERS] > 0
    _swap(state.extra[user], row)
    call_hooks(state, hooks.END, user, user + 1)
    call_hooks(state, hooks.COST, user, user + 1)
    cost = user_cost(state, network, user, age)
    _swap(state.extra[user], row)
    state.age[user], state.delivered[user] = real_age, has_delivered
    return cost


@helper
def _swap(one: Any, other: Any) -> None:
    for place in range(len(one)):
        one[place], other[place] = other[place], one[place]
