"""Settled policies that the engine can play without Python."""

from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Accelerator, BlockSource
from aoi_gym.engine.outcome import OutcomeSource
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.engine.slot_loop import SlotLoop
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import Coverage
from aoi_gym.model.randomness import GOLDEN_GAMMA
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import blank_state
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.protocol import Policy, View, level_of
from aoi_gym.support.arrays import Ints


class CompiledPolicy(Policy):
    """Write `program`. The same program then acts on a `View`, for environments and pictures."""

    is_self_contained, depends_on_cost = True, False
    #: The scenarios in which its `accelerator` plays for the program, if it has one.
    accelerated_in: Coverage | None = None
    #: Whether the accelerator starts each user in its own steady state.
    has_steady_start = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def program(self, scenario: Scenario) -> Program:
        raise NotImplementedError

    def kept_program(self, scenario: Scenario) -> Program:
        """For a caller that asks in every slot. It is made again after pickling."""
        if getattr(self, "_program", (None,))[0] is not scenario:
            self._program = scenario, self.program(scenario)
        return self._program[1]

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        raise NotImplementedError

    def is_accelerated(self, scenario: Scenario) -> bool:
        return self.accelerated_in is not None and self.accelerated_in.covers(scenario)

    def starts_steady(self, scenario: Scenario) -> bool:
        return self.has_steady_start and self.is_accelerated(scenario)

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> OutcomeSource:
        """Begin a batch of runs."""
        if self.is_accelerated(channel.scenario):
            return BlockSource(self.accelerator(channel, joins, rng), channel)
        return SlotLoop(self.program(channel.scenario), level_of(self), channel, joins, rng)

    def checked_source(
        self, channel: Channel, joins: Ints, rng: np.random.Generator
    ) -> OutcomeSource:
        """`source`, for runs whose score is reported. Its `finish`, if any, may refuse it."""
        source = self.source(channel, joins, rng)
        if isinstance(source, SlotLoop):
            return self.checked(source, source.channel, source.policy)
        return source

    def checked(self, source: OutcomeSource, shown: Channel, state: PolicyState) -> OutcomeSource:
        """A source in which this policy plays on `shown`, with any check of its own added."""
        return source

    def timescale(self, scenario: Scenario) -> float:
        """Roughly the slots it takes the ages to forget the start, if longer than under ALOHA."""
        return 0

    def fingerprint(self) -> str | None:
        return contents_digest(self)

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        if level_of(self).is_central:
            networks = blank_state(scenario, np.zeros(size, np.uint64), self.history)
            self._shown = Channel(scenario, networks)
        else:
            self._shown = Channel.of_lone_users(scenario, size, self.history)
        self._state = self.kept_program(scenario).start(self._shown, rng)
        # Peers in an environment take turns in one stream, as their released trajectories need.
        places = np.arange(len(self._state.user_keys), dtype=np.uint64)
        self._state.user_keys[:] = self._state.draw_keys[0] + places * GOLDEN_GAMMA

    def act(self, view: View, rng: np.random.Generator) -> Any:
        self._shown.state.networks["slot"] += 1
        self._shown.set_facts(vars(view))
        self.kept_program(self._shown.scenario).ask_once(self._shown, self._state)
        if level_of(self).is_central:
            return self._shown.fact("sending")
        return rng.random(len(view.fresh)) < self._state.probabilities
