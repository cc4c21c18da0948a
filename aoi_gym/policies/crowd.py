"""Runs a Python policy slot by slot, showing it only what its level allows."""

import copy
from typing import Protocol

import numpy as np

from aoi_gym.arrays import Array, Bits, Ints
from aoi_gym.channel.decisions import zeros_and_ones
from aoi_gym.channel.memory import AttemptMemory
from aoi_gym.channel.state import Channel
from aoi_gym.errors import InputError
from aoi_gym.policies.protocol import Policy, View
from aoi_gym.scenario import Scenario

_DELAY_LINE_BYTES = 2**27
_AUDIT_ROWS = 16


class Crowd(Protocol):
    """All the users of a batch of channels, under one policy."""

    def decide(self, channel: Channel) -> Bits:
        """The next slot's 0/1 decisions, a row per copy."""


def start_crowd(
    policy: Policy, channel: Channel, rng: np.random.Generator, together: bool = False
) -> Crowd:
    """`together` lets memoryless `ack` users all act from the first slot, as in an episode.

    Random memories alone are no stagger: every user whose k is past a threshold would transmit in
    the first slot, and from then on share a clock.
    """
    if policy.feedback == "central":
        return _Controller(policy, channel, rng)
    if policy.feedback == "none":
        return _DelayedUsers(policy, channel, rng)
    if not policy.memoryless:
        _refuse_shared_clock(policy, channel.scenario)
    return (_Users if together and policy.memoryless else _LateUsers)(policy, channel, rng)


def stagger_slots(scenario: Scenario) -> int:
    """The users' starts are spread over this many slots."""
    return 8 * scenario.cluster_size + 256


def _started(policy: Policy, scenario: Scenario, rows: int, rng: np.random.Generator) -> Policy:
    own = policy if policy.memoryless else copy.deepcopy(policy)
    own.reset(scenario, rows, rng)
    return own


def _decisions(
    policy: Policy, view: View, rng: np.random.Generator, shape: tuple[int, ...], rows: int
) -> Bits:
    name = f"the result of {type(policy).__name__}.act"
    return zeros_and_ones(name, policy.act(view, rng), shape, rows)


class _Controller:
    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._policy = _started(policy, channel.scenario, len(channel.keys), rng)
        self._rng = rng

    def decide(self, channel: Channel) -> Bits:
        ages = channel.ages_by_cluster()
        view = View(scenario=channel.scenario, age=ages, passive_age=channel.passive.copy())
        return _decisions(self._policy, view, self._rng, ages.shape, len(ages))


class _Users:
    """One row per user."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._scenario, self._rng = channel.scenario, rng
        self._rows = channel.active.size
        self._policy = _started(policy, self._scenario, self._rows, rng)
        self._memory = AttemptMemory(rng.random((self._rows, 1 + policy.history)), self._scenario)
        self._slot = 0
        if policy.feedback == "ack":
            self._memory.fit_to(channel.active.reshape(-1))

    def decide(self, channel: Channel) -> Bits:
        ages = channel.active.flatten() if self._policy.feedback == "ack" else None
        sending = self._ask(np.full(self._rows, self._slot == 0), ages)
        self._memory.update(sending)
        return sending.reshape(channel.active.shape)

    def _ask(self, fresh: Array, ages: Ints | None) -> Bits:
        slots = self._memory.slots.copy()
        view = View(
            scenario=self._scenario, since_attempt=slots[:, 0], gaps=slots[:, 1:], fresh=fresh
        )
        if ages is not None:
            view.age = ages
        self._slot += 1
        return _decisions(self._policy, view, self._rng, (self._rows,), 1).reshape(-1)


def _shuffled_seats(channel: Channel, rng: np.random.Generator) -> Ints:
    """A random row of its own copy for each user, so that a row's number tells it nothing."""
    seats = np.arange(channel.active.size).reshape(channel.active.shape)
    return rng.permuted(seats, axis=1)


class _DelayedUsers(_Users):
    """Without feedback, each user's decisions can reach the channel after a delay of its own.

    However the policy keeps time, no two users then agree on it.
    """

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        span = min(stagger_slots(self._scenario), _DELAY_LINE_BYTES // self._rows)
        self._line = np.zeros((span, self._rows), dtype=np.uint8)
        seats = _shuffled_seats(channel, rng)
        self._taps = seats + self._rows * rng.integers(span, size=seats.shape)
        for _ in range(span):
            self.decide(channel)

    def decide(self, channel: Channel) -> Bits:
        place = self._slot % len(self._line)
        self._line[place] = super().decide(channel).reshape(-1)
        return self._line.take(self._taps + place * self._rows, mode="wrap")


class _LateUsers(_Users):
    """With feedback there can be no delay, so each user joins at a slot of its own."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        self._seats = _shuffled_seats(channel, rng)
        self._users = np.argsort(self._seats, axis=None)
        self._span = stagger_slots(self._scenario)
        self._joins = rng.integers(self._span, size=self._rows)
        self._first_ages = channel.active.take(self._users)
        self._first_memory = self._memory.slots[self._users]

    def decide(self, channel: Channel) -> Bits:
        running, ages = self._slot - self._joins, channel.active.take(self._users)
        np.minimum(ages, self._first_ages + np.maximum(running, 0), out=ages)
        waiting = running <= 0
        if self._slot < self._span:
            self._memory.slots[waiting] = self._first_memory[waiting]
        sending = self._ask(waiting, ages) & (running >= 0)
        self._memory.update(sending)
        return sending.take(self._seats)


def _refuse_shared_clock(policy: Policy, scenario: Scenario) -> None:
    """A user that joins late must act as it would have, had it joined at once."""

    def play(idle_slots: int) -> Bits:
        rng, inputs = np.random.default_rng(0), np.random.default_rng(1)
        own = _started(policy, scenario, _AUDIT_ROWS, rng)
        after_reset = rng.bit_generator.state
        memory = AttemptMemory(inputs.random((_AUDIT_ROWS, 1 + policy.history)), scenario)
        ages, played = memory.since_attempt.copy(), []
        for slot in range(-idle_slots, min(stagger_slots(scenario), 2000)):
            if slot == 0:
                rng.bit_generator.state = after_reset
            view = View(
                scenario=scenario,
                since_attempt=memory.since_attempt.copy(),
                gaps=memory.gaps.copy(),
                fresh=np.full(_AUDIT_ROWS, slot <= 0),
                age=ages.copy(),
            )
            sending = _decisions(own, view, rng, (_AUDIT_ROWS,), 1).reshape(-1)
            if slot >= 0:
                played.append(sending)
                memory.update(sending)
                ages = np.where(sending & (inputs.random(_AUDIT_ROWS) < 0.5), 1, ages + 1)
        return np.array(played)

    if not np.array_equal(play(0), play(1)):
        raise InputError(
            f"{type(policy).__name__} remembers slots from before a user's start, which would "
            "give the users a common clock. Keep memory per row and clear it where view.fresh "
            "is true, and draw random numbers only from the rng that act is given"
        )
