"""Several policies in one network. Each plays its own seats, and is shown a state of its own."""

from typing import Any

import numpy as np

from aoi_gym.compiler.jit import call_at, helper, kernel, long_loop
from aoi_gym.engine.joining import Joining, admit
from aoi_gym.engine.log import Log, new_log, play_slot, taken_from
from aoi_gym.engine.outcome import Outcome
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, blank_state
from aoi_gym.support.arrays import Bits, Flags


def shown_channel(channel: Channel, told: Scenario, level: Level, history: int) -> Channel:
    """The channel with the numbers of `told`. It shares the users' state, but not their decisions.

    A controller gets ages of its own, in which the seats of the other groups are empty.
    """
    state, (_, clusters, size) = channel.state, channel.shape
    told_seats = np.arange(len(state.age)) % size * told.cluster_size // size
    own: dict[str, Any] = {name: x[told_seats] for name, x in told.users._asdict().items()}
    own["networks"] = blank_state(told, channel.keys, shape=(1, 1)).networks
    own["networks"]["n_present"] = clusters * size
    own["sending"], own["workspace"] = np.zeros_like(state.sending), np.zeros(0)
    own["gaps"] = state.gaps[:, :history].copy()
    if level.is_central:
        own["age"], own["packet_age"] = state.age.copy(), state.packet_age.copy()
    return Channel(told, state._replace(**own))


@helper
def show(state: State, shown: State, is_own: Flags, hides_others: bool) -> None:
    """Brings up to date what `shown_channel` does not share."""
    for copy in range(len(state.networks)):
        shown.networks[copy].slot = state.networks[copy].slot
        shown.networks[copy].passive_age = state.networks[copy].passive_age
    for place in range(shown.gaps.shape[1]):
        for user in range(len(is_own)):
            shown.gaps[user, place] = state.gaps[user, place]
    if hides_others:
        for user in range(len(is_own)):
            shown.age[user] = state.age[user] * is_own[user]
            shown.packet_age[user] = state.packet_age[user] * is_own[user]


@kernel
def show_once(state: State, shown: State, is_own: Flags, hides_others: bool) -> None:
    show(state, shown, is_own, hides_others)


class GroupsLoop:
    """`SlotLoop` for groups that are all compiled. `owners` has a row of flags for each group."""

    def __init__(
        self,
        channel: Channel,
        groups: list[tuple[Program, Channel, PolicyState]],
        owners: Flags,
        are_central: Flags,
        joining: Joining,
    ) -> None:
        self._channel, self.groups = channel, groups
        self._log = new_log(channel, counts_gaps=True, by_seat=len(groups) > 1)
        self.block_slots = self._log.idle_slots.shape[1]
        self._asking = np.zeros(1, np.int64)
        self._arguments = (
            np.array([program.address(shown, policy) for program, shown, policy in groups]),
            tuple(shown.state for _, shown, _ in groups),
            tuple(policy for *_, policy in groups),
            owners,
            are_central,
            self._asking,
            joining,
        )

    def play(self, slots: int) -> Outcome:
        try:
            _play(self._channel.state, *self._arguments, self._log, slots)
        except Exception as error:
            program, shown, policy = self.groups[self._asking[0]]
            extensions_error = self._channel.explained(error)
            if extensions_error is not error:
                raise extensions_error from None
            raise program.explain(error, shown, policy) from None
        return taken_from(self._log)


@kernel
def _play(
    state: State,
    asks: Any,
    shown: tuple[State, ...],
    policies: tuple[PolicyState, ...],
    owners: Flags,
    are_central: Flags,
    asking: Any,
    joining: Joining,
    log: Log,
    slots: int,
) -> None:
    for slot in range(slots):
        admit(state, joining)
        for group in range(len(shown)):
            asking[0], own = group, shown[group]
            show(state, own, owners[group], are_central[group])
            call_at(asks[group], own, policies[group])
            _take_decisions(own.sending, owners[group], state.sending)
        play_slot(state, log, slot)


@long_loop
def _take_decisions(decided: Bits, is_own: Flags, sending: Bits) -> None:
    for user in range(len(sending)):
        sending[user] = decided[user] if is_own[user] else sending[user]
