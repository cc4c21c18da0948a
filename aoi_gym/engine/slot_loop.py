"""The one loop that plays any policy, at any level, in any scenario."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import call_at, kernel
from aoi_gym.engine.joining import Joining, admit, start_attempts
from aoi_gym.engine.log import Log, new_log, play_slot, taken_from
from aoi_gym.engine.outcome import Outcome
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.state import State
from aoi_gym.support.arrays import Bits, Ints


class SlotLoop:
    """For a compiled policy. Each user starts as `channel` has it now, when it `joins`."""

    def __init__(
        self,
        program: Program,
        level: Level,
        channel: Channel,
        joins: Ints,
        rng: np.random.Generator,
    ) -> None:
        self.program, self.channel = program, channel
        self.policy = program.start(channel, rng)
        self.policy.joins[:] = joins.reshape(-1)
        start_attempts(channel, level, rng)
        self.start_as_they_are()
        self._log = new_log(channel, counts_gaps=not level.hears_channel)
        self.block_slots = self._log.idle_slots.shape[1]

    def start_as_they_are(self) -> None:
        self._joining = Joining.as_they_are(self.channel, self.policy.joins)

    def play(self, slots: int) -> Outcome:
        self.program.run(_play, self.channel, self.policy, self._log, slots, self._joining)
        return taken_from(self._log)


class PythonLoop:
    """For any other policy, which `decide` asks once a slot."""

    def __init__(
        self, decide: Callable[[Channel], Bits], channel: Channel, by_seat: bool = False
    ) -> None:
        self._decide, self._channel = decide, channel
        self._log = new_log(channel, counts_gaps=True, by_seat=by_seat)
        self.block_slots = self._log.idle_slots.shape[1]

    def play(self, slots: int) -> Outcome:
        state = self._channel.state
        for slot in range(slots):
            state.sending[:] = self._decide(self._channel)
            self._channel.run(_play_slot, self._log, slot)
        return taken_from(self._log)


@kernel
def _play(
    ask: Any, state: State, policy: PolicyState, log: Log, slots: int, joining: Joining
) -> None:
    for slot in range(slots):
        admit(state, joining)
        call_at(ask, state, policy)
        play_slot(state, log, slot)


@kernel
def _play_slot(state: State, log: Log, slot: int) -> None:
    play_slot(state, log, slot)
