"""The one loop that plays any policies, at any level, in any scenario."""

from typing import Any, NamedTuple

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.compiler.pointers import call_at, unpinned
from aoi_gym.engine.policy_kernel import PLAYER
from aoi_gym.engine.record import Record, note_newcomers, note_slot
from aoi_gym.model import step
from aoi_gym.model.hooks import BEGIN, call_hooks
from aoi_gym.model.state import State, seat_newcomer
from aoi_gym.support.arrays import Decisions, Ints, Keys

#: What a member is shown: the state itself, one with numbers and decisions of its own, or for a
#: controller one in which the other members' seats are empty.
SAME_STATE, OWN_STATE, OWN_SEATS = range(3)


class Seating(NamedTuple):
    """Which policy plays each seat, and from when. A policy is a member of it."""

    #: For each member: its kernel, or 0 if Python plays it, its pinned PLAYER, and its view.
    addresses: Ints
    players: Keys
    views: Ints
    #: For each user: its member or −1, the slot in which it joins, and its counts then.
    member_of: Ints
    joins: Ints
    first_gains: Ints
    first_waits: Ints
    #: The last slot in which anyone joins late, and the member that is acting.
    status: Ints


LAST_JOIN, ACTING = range(2)


@kernel
def play(state: State, seating: Seating, record: Record, slots: int) -> None:
    for _ in range(slots):
        decide(state, seating)
        step.screen_attempts(state)
        step.resolve(state)
        note_slot(state, record)
        step.begin_slot(state)
        note_newcomers(state, record)


@helper
def decide(state: State, seating: Seating) -> None:
    """Sets `sending` for the members' seats. Those that Python plays have decided already."""
    _admit(state, seating)
    for member in range(len(seating.addresses)):
        seating.status[ACTING], player = member, seating.players[member]
        if seating.addresses[member]:
            _show(state, seating, member)
            call_at(seating.addresses[member], (player,))
        if seating.views[member] != SAME_STATE:
            decided = unpinned(player, PLAYER)[0].sending
            _take_decisions(decided, seating.member_of, member, state.sending)


@kernel
def decide_once(state: State, seating: Seating) -> None:
    decide(state, seating)


@kernel
def show_to_python(state: State, seating: Seating) -> None:
    _admit(state, seating)
    for member in range(len(seating.addresses)):
        _show(state, seating, member)


@helper
def _admit(state: State, seating: Seating) -> None:
    """Counts that had grown before a user joined would tell it when the others began."""
    now = state.envs[0].slot
    if now > seating.status[LAST_JOIN]:
        return
    for user in range(len(seating.joins)):
        if seating.joins[user] == now and state.age[user]:
            packet_age = state.packet_age[user] if state.envs[0].has_arrivals else 0
            age = packet_age + seating.first_gains[user]
            seat_newcomer(state, user, age, seating.first_waits[user])
            call_hooks(state, BEGIN, user, user + 1)


@helper
def _show(state: State, seating: Seating, member: int) -> None:
    """Brings up to date what a member's own state does not share with the real one."""
    if seating.views[member] == SAME_STATE:
        return
    shown: Any = unpinned(seating.players[member], PLAYER)[0]
    for env in range(len(state.envs)):
        shown.envs[env].slot = state.envs[env].slot
        shown.envs[env].passive_age = state.envs[env].passive_age
    for place in range(shown.gaps.shape[1]):
        for user in range(len(state.age)):
            shown.gaps[user, place] = state.gaps[user, place]
    if seating.views[member] == OWN_SEATS:
        for user in range(len(state.age)):
            is_own = seating.member_of[user] == member
            shown.age[user] = shown.known_age[user] = state.known_age[user] * is_own
            shown.packet_age[user] = state.packet_age[user] * is_own


@long_loop
def _take_decisions(decided: Decisions, member_of: Ints, member: int, sending: Decisions) -> None:
    for user in range(len(sending)):
        sending[user] = decided[user] if member_of[user] == member else sending[user]
