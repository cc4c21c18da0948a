"""Runners that keep their own record of the users' attempts, beside the channel's.

A delayed user is ahead of the channel, and so needs one. The others serve environments in the
scenarios that were released with them, whose trajectories rest on these runners' draws.
"""

import numpy as np

from aoi_gym.compiler.jit import kernel
from aoi_gym.engine.joining import join_slots, stagger_slots
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.coverage import Coverage
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import USER_STATE
from aoi_gym.model.step import arrives
from aoi_gym.policies.asking import Asker, constants
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.support.arrays import Array, Bits, Flags, Floats, Ints, Keys

#: With any other state, what a user decides may not be what it does.
_STATE_THAT_THEY_KNOW = {
    *("since_attempt", "gaps", "fresh", "packet_age", "weight", "erasure", "arrival"),
    *("age", "delivered", "sending", "link_is_bad", "extra"),
}
_DELAY_LINE_BYTES = 2**27


def can_shadow(scenario: Scenario, coverage: Coverage) -> bool:
    return coverage.covers(scenario) and set(USER_STATE) == _STATE_THAT_THEY_KNOW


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


class ShadowedController:
    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._asker, self._rng = Asker(policy, channel.scenario, channel.shape[0], rng), rng
        first = channel.state.age[:, None].repeat(1 + policy.history, axis=1)
        self._attempts, self._first_slot = _Attempts(channel.scenario, first), channel.slot
        self._constants = constants(channel, lambda values: values)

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


class ShadowedUsers:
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
        self._constants = constants(channel, self._by_row)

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


class _ShuffledUsers(ShadowedUsers):
    def _arranged(self, channel: Channel, rng: np.random.Generator) -> Ints:
        """A random row of its own copy, so that a row's number tells it nothing."""
        by_copy = np.arange(self._rows).reshape(channel.shape[0], -1)
        return rng.permuted(by_copy, axis=1).reshape(-1)


class DelayedUsers(_ShuffledUsers):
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


class ShadowedLateUsers(_ShuffledUsers):
    """Where there can be no delay, each user joins at a slot of its own."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        super().__init__(policy, channel, rng)
        joins = join_slots(level_of(policy), channel, rng, False).reshape(-1)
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
