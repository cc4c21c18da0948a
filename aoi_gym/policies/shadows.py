"""Runs a Python policy slot by slot, showing it only what its level allows."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from aoi_gym.compiler.jit import kernel
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.model.step import arrives
from aoi_gym.policies.protocol import Policy, View, level_of
from aoi_gym.policies.surroundings import own_copy
from aoi_gym.support.arrays import Array, Bits, Flags, Floats, Ints, Keys
from aoi_gym.support.decisions import zeros_and_ones

#: A delayed user is shown its own future, so this must hold all that a user at `none` can see.
_DELAYS_COVER = WIDE_MODEL
_DELAY_LINE_BYTES = 2**27
#: In a jam users join this many times as fast: faster than they can be served, yet out of step.
_JAMMED_HASTE = 16


class Runner(Protocol):
    """All the users of a batch of channels, under one policy."""

    def decide(self, channel: Channel) -> Bits:
        """The next slot's 0/1 decisions, for every user of every copy."""


def start_runner(
    policy: Policy,
    channel: Channel,
    rng: np.random.Generator,
    together: bool = False,
    jammed: bool | Flags = False,
) -> Runner:
    """`together` lets memoryless or compiled users that cannot be delayed start at once.

    Random memories alone are no stagger: every user whose k is past a threshold would transmit in
    the first slot, and from then on share a clock.
    """
    if level_of(policy).is_central:
        return _CentralRunner(policy, channel, rng)
    if is_delayed(policy, channel.scenario):
        return _DelayedUsers(policy, channel, rng)
    if together and (policy.memoryless or policy.is_self_contained):
        return _UserRunner(policy, channel, rng)
    return _LateUsers(policy, channel, rng, jammed)


def is_delayed(policy: Policy, scenario: Scenario) -> bool:
    """Whether a Python policy's users are put out of step by delays. If not, they join late."""
    return not level_of(policy).hears_channel and _DELAYS_COVER.covers(scenario)


def stagger_slots(scenario: Scenario) -> int:
    """The starts of a cluster's users are spread over this many slots."""
    return 8 * scenario.cluster_size + 256


def last_join(level: Level, scenario: Scenario) -> int:
    return 0 if level.is_central else stagger_slots(scenario) * (1 + level.staggers_clusters)


def join_slots(
    level: Level, channel: Channel, rng: np.random.Generator, jammed: bool | Flags
) -> Ints:
    """For each user of each copy."""
    if level.is_central:
        return np.zeros(channel.shape, np.int64)
    span = stagger_slots(channel.scenario)
    joins = rng.integers(span, size=channel.shape)
    joins[np.broadcast_to(jammed, len(joins))] //= _JAMMED_HASTE
    if level.staggers_clusters:  # in a jam too, since a cluster could keep a clock for ever
        joins += rng.integers(span, size=(*channel.shape[:2], 1))
    return joins


class Asker:
    """A private copy of a policy, which is handed a `View` of its level and nothing more."""

    def __init__(
        self, policy: Policy, scenario: Scenario, rows: int, rng: np.random.Generator
    ) -> None:
        self._policy, self._scenario, self._rng = own_copy(policy), scenario, rng
        self._policy.reset(scenario, rows, rng)
        self._name = f"the result of {type(policy).__name__}.act"

    def ask(self, fact: Callable[[str], Array], shape: tuple[int, ...]) -> Bits:
        """`fact` is called only for what the level knows. Returns flat decisions."""
        known = {name: fact(name) for name in level_of(self._policy).knows}
        answer = self._policy.act(View(scenario=self._scenario, **known), self._rng)
        return zeros_and_ones(self._name, answer, shape, 1).reshape(-1)


def _constants(channel: Channel, arrange: Callable[[Array], Array]) -> dict[str, Array]:
    """What never changes, so that it is made once and cannot be written."""
    constants = {name: arrange(channel.fact(name)) for name in Users._fields}
    for values in constants.values():
        values.flags.writeable = False
    return constants


class _Attempts:
    """Each row's record of its own attempts, which the channel may not keep for as long."""

    def __init__(self, scenario: Scenario, first: Ints) -> None:
        self._scenario, self.first = scenario, first
        self._users = Channel.of_lone_users(scenario, len(first), first.shape[1] - 1)
        self._users.set_attempts(first)
        self.state = self._users.state

    def facts(self, shape: tuple[int, ...]) -> dict[str, Array]:
        since_attempt, gaps = self.state.since_attempt.copy(), self.state.gaps.copy()
        return {
            "since_attempt": since_attempt.reshape(shape),
            "gaps": gaps.reshape(*shape, gaps.shape[1]),
        }

    def update(self, sending: Bits) -> None:
        self._users.step(sending, begin_next=False)

    def start_again(self, rows: Flags) -> None:
        self.state.since_attempt[rows] = self.first[rows, 0]
        self.state.gaps[rows] = self.first[rows, 1:]

    def replace(self, rows: Flags, since_attempt: Ints, rng: np.random.Generator) -> None:
        """With newcomers, whose past has nothing to do with that of the users before them."""
        self.state.since_attempt[rows] = since_attempt[rows]
        self.state.gaps[rows] = spread_out(rng.random(self.state.gaps[rows].shape), self._scenario)


class _CentralRunner:
    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._asker, self._rng = Asker(policy, channel.scenario, channel.shape[0], rng), rng
        first = channel.state.age[:, None].repeat(1 + policy.history, axis=1)
        self._attempts, self._first_slot = _Attempts(channel.scenario, first), channel.slot
        self._constants = _constants(channel, lambda values: values)

    def decide(self, channel: Channel) -> Bits:
        is_first, state = channel.slot == self._first_slot, channel.state
        if not is_first and state.fresh.any():
            self._attempts.replace(state.fresh, state.since_attempt, self._rng)
        ready = self._constants | self._attempts.facts(channel.shape)
        ready["fresh"] = np.full(channel.shape[0], is_first)
        sending = self._asker.ask(
            lambda name: ready[name] if name in ready else channel.fact(name), channel.shape
        )
        self._attempts.update(sending)
        return sending


class _UserRunner:
    """One row per user."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._rows, self._slot, self._rng = len(channel.state.age), 0, rng
        self._asker = Asker(policy, channel.scenario, self._rows, rng)
        first = spread_out(rng.random((self._rows, 1 + policy.history)), channel.scenario)
        if level_of(policy).hears_channel:
            first[:, 0] = np.minimum(first[:, 0], channel.state.age)
        self._attempts = _Attempts(channel.scenario, first)
        self._row_of_user = self._arranged(channel, rng)
        self._user_of_row = np.argsort(self._row_of_user)
        self._cluster_of_row = self._user_of_row // channel.scenario.cluster_size
        self._constants = _constants(channel, self._by_row)

    def decide(self, channel: Channel) -> Bits:
        sending = self._ask(channel, fresh=self._newcomers(channel) | (self._slot == 0))
        self._attempts.update(sending)
        return sending.take(self._row_of_user)

    def _arranged(self, channel: Channel, rng: np.random.Generator) -> Ints:
        """Each user's row."""
        return np.arange(self._rows)

    def _by_row(self, by_user: Array) -> Array:
        return by_user.take(self._user_of_row)

    def _newcomers(self, channel: Channel) -> Flags:
        """The rows whose users the channel has just replaced, which then start a new record."""
        rows: Flags = self._by_row(channel.state.fresh) & (self._slot > 0)
        if rows.any():
            self._attempts.replace(rows, self._by_row(channel.state.since_attempt), self._rng)
        return rows

    def _ask(self, channel: Channel, **instead: Array) -> Bits:
        def fact(name: str) -> Array:
            if name in ready:
                return ready[name]
            if name == "heard":
                return channel.fact(name).take(self._cluster_of_row)
            return self._by_row(channel.fact(name))

        ready = self._constants | self._attempts.facts((self._rows,)) | instead
        self._slot += 1
        return self._asker.ask(fact, (self._rows,))


class _ShuffledUsers(_UserRunner):
    def _arranged(self, channel: Channel, rng: np.random.Generator) -> Ints:
        """A random row of its own copy, so that a row's number tells it nothing."""
        by_copy = np.arange(self._rows).reshape(channel.shape[0], -1)
        return rng.permuted(by_copy, axis=1).reshape(-1)


class _DelayedUsers(_ShuffledUsers):
    """Without feedback, each user's decisions can reach the channel after a delay of its own.

    However the policy keeps time, no two users then agree on it. A user is shown the packet that
    it will hold when its decision arrives.
    """

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        span = min(stagger_slots(channel.scenario), _DELAY_LINE_BYTES // self._rows)
        self._line = np.zeros((span, self._rows), dtype=np.uint8)
        ahead = rng.integers(span, size=self._rows)
        self._taps = self._row_of_user + self._rows * ahead
        self._first_slot, self._delays = channel.slot, self._by_row(-ahead % span) - span
        self._packet_ages, self._keys = self._by_row(channel.state.packet_age), channel.keys
        for _ in range(span):
            self.decide(channel)

    def decide(self, channel: Channel) -> Bits:
        if channel.scenario.has_arrivals:
            self._let_packets_arrive()
        place, fresh = self._slot % len(self._line), np.full(self._rows, self._slot == 0)
        sending = self._ask(channel, fresh=fresh, packet_age=self._packet_ages.copy())
        self._line[place] = sending
        self._attempts.update(sending)
        return self._line.take(self._taps + place * self._rows, mode="wrap")

    def _let_packets_arrive(self) -> None:
        played, arrival = self._slot + self._delays, self._constants["arrival"]
        _age_packets(
            self._keys, self._first_slot, played, self._user_of_row, arrival, self._packet_ages
        )


@kernel
def _age_packets(
    keys: Keys, first_slot: int, played: Ints, users: Ints, arrival: Floats, packet_ages: Ints
) -> None:
    """By one slot, for rows that are each `played` slots into the episode."""
    each = len(users) // len(keys)
    for row in range(len(users)):
        if played[row] > 0:
            position = (first_slot + played[row]) * each + users[row] % each
            has_new_packet = arrives(keys[users[row] // each], position, arrival[row])
            packet_ages[row] = 0 if has_new_packet else packet_ages[row] + 1


class _LateUsers(_ShuffledUsers):
    """Where there can be no delay, each user joins at a slot of its own."""

    def __init__(
        self, policy: Policy, channel: Channel, rng: np.random.Generator, jammed: bool | Flags
    ) -> None:
        super().__init__(policy, channel, rng)
        joins = join_slots(level_of(policy), channel, rng, jammed).reshape(-1)
        # Where a cluster starts as one, a join belongs to the user and not to its row.
        self._joins = self._by_row(joins) if level_of(policy).staggers_clusters else joins
        self._last_join = self._joins.max()
        self._first_gains = self._by_row(channel.fact("gain"))
        self._attempts.first = self._attempts.first[self._user_of_row]

    def decide(self, channel: Channel) -> Bits:
        running, gains = self._slot - self._joins, self._by_row(channel.fact("gain"))
        # An age that had grown before the user joined would tell it when the others began.
        excess = np.maximum(gains - self._first_gains - np.maximum(running, 0), 0)
        ages, waiting = self._by_row(channel.state.age) - excess, running <= 0
        fresh = waiting | self._newcomers(channel)
        if self._slot <= self._last_join:
            self._attempts.start_again(waiting)
        sending = self._ask(channel, fresh=fresh, age=ages, gain=gains - excess) & (running >= 0)
        self._attempts.update(sending)
        return sending.take(self._row_of_user)
