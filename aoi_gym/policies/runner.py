"""Runs a Python policy slot by slot, showing it only what its level allows."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from aoi_gym.channel.kernels import draw_arrivals
from aoi_gym.channel.memory import AttemptMemory
from aoi_gym.channel.state import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.policies.protocol import Policy, View, level_of
from aoi_gym.policies.surroundings import own_copy
from aoi_gym.support.arrays import Array, Bits, Ints
from aoi_gym.support.decisions import zeros_and_ones

_DELAY_LINE_BYTES = 2**27


class Crowd(Protocol):
    """All the users of a batch of channels, under one policy."""

    def decide(self, channel: Channel) -> Bits:
        """The next slot's 0/1 decisions, a row per copy."""


def start_crowd(
    policy: Policy, channel: Channel, rng: np.random.Generator, together: bool = False
) -> Crowd:
    """`together` lets memoryless or compiled users with feedback start at once, as in an episode.

    Random memories alone are no stagger: every user whose k is past a threshold would transmit in
    the first slot, and from then on share a clock.
    """
    if level_of(policy).is_central:
        return _Controller(policy, channel, rng)
    if not level_of(policy).hears_channel:
        return _DelayedUsers(policy, channel, rng)
    at_once = together and (policy.memoryless or policy.is_self_contained)
    return (_Users if at_once else _LateUsers)(policy, channel, rng)


def stagger_slots(scenario: Scenario) -> int:
    """The starts of a cluster's users are spread over this many slots."""
    return 8 * scenario.cluster_size + 256


def last_join(level: Level, scenario: Scenario) -> int:
    return 0 if level.is_central else stagger_slots(scenario) * (1 + level.staggers_clusters)


def join_slots(level: Level, channel: Channel, rng: np.random.Generator) -> Ints:
    """For each user of each copy."""
    if level.is_central:
        return np.zeros_like(channel.active)
    span = stagger_slots(channel.scenario)
    joins = rng.integers(span, size=channel.active.shape)
    if level.staggers_clusters:
        joins += rng.integers(span, size=channel.heard.shape).repeat(
            channel.scenario.cluster_size, axis=1
        )
    return joins


class Asker:
    """A private copy of a policy, and the memory of its rows' own attempts."""

    def __init__(
        self, policy: Policy, scenario: Scenario, rows: int, rng: np.random.Generator
    ) -> None:
        self._policy, self._scenario, self._rng = own_copy(policy), scenario, rng
        self._policy.reset(scenario, rows, rng)
        self._name = f"the result of {type(policy).__name__}.act"

    def ask(
        self, memory: Ints, fresh: Array, fact: Callable[[str], Array], shape: tuple[int, ...]
    ) -> Bits:
        """`fact` is called only for what the level knows. Returns flat decisions."""
        memory = memory.reshape(*shape, -1).copy()
        own = {"since_attempt": memory[..., 0], "gaps": memory[..., 1:], "fresh": fresh}
        known = {
            name: own[name] if name in own else fact(name) for name in level_of(self._policy).knows
        }
        answer = self._policy.act(View(scenario=self._scenario, **known), self._rng)
        return zeros_and_ones(self._name, answer, shape, 1).reshape(-1)


def _constants(channel: Channel, arrange: Callable[[Array], Array]) -> dict[str, Array]:
    """What never changes, so that it is made once and cannot be written."""
    names = (*Users._fields, *(() if channel.scenario.has_arrivals else ("packet_age",)))
    constants = {name: arrange(channel.fact(name)) for name in names}
    for values in constants.values():
        values.flags.writeable = False
    return constants


class _Controller:
    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._asker = Asker(policy, channel.scenario, len(channel.keys), rng)
        self._memory = AttemptMemory(
            np.zeros((channel.active.size, 1 + policy.history)), channel.scenario
        )
        self._memory.slots[:] = channel.active.reshape(-1, 1)
        self._shape, self._first_slot = channel.ages_by_cluster().shape, channel.slot
        self._constants = _constants(channel, lambda values: values.reshape(self._shape))

    def decide(self, channel: Channel) -> Bits:
        def fact(name: str) -> Array:
            if name in ("passive_age", "heard"):
                return (channel.heard if name == "heard" else channel.passive).astype(np.int64)
            return (
                self._constants[name]
                if name in self._constants
                else channel.fact(name).reshape(self._shape)
            )

        fresh = np.full(len(channel.keys), channel.slot == self._first_slot)
        sending = self._asker.ask(self._memory.slots, fresh, fact, self._shape)
        self._memory.update(sending)
        return sending.reshape(channel.active.shape)


class _Users:
    """One row per user."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._rows, self._slot = channel.active.size, 0
        self._asker = Asker(policy, channel.scenario, self._rows, rng)
        self._memory = AttemptMemory(rng.random((self._rows, 1 + policy.history)), channel.scenario)
        if level_of(policy).hears_channel:
            self._memory.fit_to(channel.active.reshape(-1))
        self._seats = self._seated(channel, rng)
        self._users = np.argsort(self._seats, axis=None)
        self._constants = _constants(channel, lambda values: values.take(self._users))

    def decide(self, channel: Channel) -> Bits:
        sending = self._ask(channel, np.full(self._rows, self._slot == 0))
        self._memory.update(sending)
        return sending.take(self._seats)

    def _seated(self, channel: Channel, rng: np.random.Generator) -> Ints:
        """Each user's row."""
        return np.arange(self._rows).reshape(channel.active.shape)

    def _ask(self, channel: Channel, fresh: Array, **instead: Array) -> Bits:
        def fact(name: str) -> Array:
            return ready[name] if name in ready else channel.fact(name).take(self._users)

        ready = self._constants | instead
        self._slot += 1
        return self._asker.ask(self._memory.slots, fresh, fact, (self._rows,))


class _ShuffledUsers(_Users):
    def _seated(self, channel: Channel, rng: np.random.Generator) -> Ints:
        """A random row of its own copy, so that a row's number tells it nothing."""
        return rng.permuted(super()._seated(channel, rng), axis=1)


class _DelayedUsers(_ShuffledUsers):
    """Without feedback, each user's decisions can reach the channel after a delay of its own.

    However the policy keeps time, no two users then agree on it. A user is shown the packet that
    it will hold when its decision arrives.
    """

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        span = min(stagger_slots(channel.scenario), _DELAY_LINE_BYTES // self._rows)
        self._line = np.zeros((span, self._rows), dtype=np.uint8)
        ahead = rng.integers(span, size=self._seats.shape)
        self._taps = self._seats + self._rows * ahead
        self._first_slot, self._delays = channel.slot, (-ahead % span).take(self._users) - span
        self._first_packets = self._packets = channel.packet_age.take(self._users)
        for _ in range(span):
            self.decide(channel)

    def decide(self, channel: Channel) -> Bits:
        place, fresh = self._slot % len(self._line), np.full(self._rows, self._slot == 0)
        coming = (
            {"packet_age": self._next_packets(channel)} if channel.scenario.has_arrivals else {}
        )
        self._line[place] = sending = self._ask(channel, fresh, **coming)
        self._memory.update(sending)
        return self._line.take(self._taps + place * self._rows, mode="wrap")

    def _next_packets(self, channel: Channel) -> Ints:
        played = np.maximum(self._slot + self._delays, 0)
        slots, arrival = self._first_slot + played, self._constants["arrival"]
        kept = 1 - draw_arrivals(channel.keys, slots, self._users, arrival)
        self._packets = np.where(played == 0, self._first_packets, (self._packets + 1) * kept)
        return self._packets.copy()


class _LateUsers(_ShuffledUsers):
    """With feedback there can be no delay, so each user joins at a slot of its own."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        joins = join_slots(level_of(policy), channel, rng).reshape(-1)
        # Where a cluster starts as one, a join belongs to the user and not to its row.
        self._joins = joins.take(self._users) if level_of(policy).staggers_clusters else joins
        self._last_join = self._joins.max()
        self._first_gains = channel.fact("gain").take(self._users)
        self._first_memory = self._memory.slots[self._users]

    def decide(self, channel: Channel) -> Bits:
        running, gains = self._slot - self._joins, channel.fact("gain").take(self._users)
        # An age that had grown before the user joined would tell it when the others began.
        excess = np.maximum(gains - self._first_gains - np.maximum(running, 0), 0)
        waiting, gains = running <= 0, gains - excess
        if self._slot <= self._last_join:
            self._memory.slots[waiting] = self._first_memory[waiting]
        ages = channel.active.take(self._users) - excess
        sending = self._ask(channel, waiting, age=ages, gain=gains) & (running >= 0)
        self._memory.update(sending)
        return sending.take(self._seats)
