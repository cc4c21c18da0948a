"""Hands a Python policy what its level allows, and keeps its users from sharing a clock."""

import copy
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.engine.policy_kernel import NEVER
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.model.state import choosing
from aoi_gym.model.step import arrives
from aoi_gym.policies.global_state import generator_states, restore_generators
from aoi_gym.policies.population import Member
from aoi_gym.policies.protocol import CompiledPolicy, Policy, View, level_of
from aoi_gym.support.arrays import Array, Ints
from aoi_gym.support.checks import InputError, numeric, whole_numbers

#: With any other field, a user that is ahead of the channel could not be shown its own state.
_DELAYS_COVER = WIDE_MODEL.plus("burst", "capacity", "price", "penalty")
_DELAY_LINE_BYTES = 2**27
#: Calls before a user's start. A clock of any short period is out of step after one of them.
_HEAD_STARTS = (1, 101)
_LONGEST_AUDIT, _SURE_DEVIATIONS = 400, 6


def stagger_slots(scenario: Scenario) -> int:
    """The starts of a cluster's users are spread over this many slots."""
    return 8 * scenario.cluster_size + 256


def is_delayed(policy: Policy, scenario: Scenario) -> bool:
    """Whether its users are put out of step by delays. If not, they join late."""
    is_python = not isinstance(policy, CompiledPolicy)
    return is_python and not level_of(policy).hears_channel and _DELAYS_COVER.covers(scenario)


class PythonPlayer:
    """A private copy of a controller, with a row for each environment."""

    def __init__(self, member: Member, shown: Channel, rows: int, rng: np.random.Generator) -> None:
        self._label, self._shown, self._rng = member.label, shown, rng
        self._policy = member.policy if member.policy.memoryless else copy.deepcopy(member.policy)
        self._policy.reset(shown.scenario, rows, rng)
        self._knows = level_of(self._policy).knows_in(shown.scenario)
        self._first_slot = shown.slot

    def decide(self) -> None:
        """Sets `sending` of the channel that it is shown."""
        shown = self._shown
        known = {name: shown.known(name) for name in self._knows}
        known["fresh"] = np.full(shown.shape[0], shown.slot == self._first_slot)
        shown.state.sending[:] = self._ask(self._policy, known, shown.shape, self._rng).reshape(-1)

    def refuse_common_clock(self) -> None:
        """A controller may have one."""

    def _ask(self, policy: Policy, known: Any, shape: tuple[int, ...], rng: Any) -> Array:
        """Returns values for `State.sending`."""
        scenario, name = self._shown.scenario, f"the result of {type(policy).__name__}.act"
        answer = numeric(name, policy.act(View(scenario=scenario, **known), rng), shape)
        if answer.dtype == np.bool_:
            return answer
        actions = whole_numbers(name, answer, shape, 0, scenario.choices)
        return actions if scenario.choices == 1 else np.where(actions, choosing(actions - 1), 0)


class _JoiningUsers(PythonPlayer):
    """Each user has a random row of its own environment, so a row's number tells it nothing."""

    def __init__(self, member: Member, shown: Channel, joins: Ints, rng: np.random.Generator):
        by_env = np.flatnonzero(joins < NEVER).reshape(shown.shape[0], -1)
        self._users = rng.permuted(by_env, axis=1).reshape(-1)
        super().__init__(member, shown, len(self._users), rng)
        self._joins = np.maximum(joins[self._users], shown.slot)
        self._constants = {name: shown.known(name).take(self._users) for name in Users._fields}
        for values in self._constants.values():
            values.flags.writeable = False

    def decide(self) -> None:
        shown, slot = self._shown, self._shown.slot
        known = self._facts(shown, self._users)
        # A row that waits is asked too, and must keep nothing of it.
        known["fresh"] |= slot <= self._joins
        if shown.scenario.smallest or not shown.state.age.all():
            is_empty = shown.state.age.take(self._users) == 0
            known["fresh"] |= is_empty
            for name in known.keys() & {"age", "gain", "since_attempt"}:
                known[name][is_empty] = 1  # an empty seat looks like a newcomer's
        answers = self._ask(self._policy, known, self._users.shape, self._rng)
        shown.state.sending[self._users] = answers * (slot >= self._joins)

    def refuse_common_clock(self) -> None:
        """A user that joins late must act as it would have, had it joined at once.

        It tries the object as it is now, and so finds a count that is read only late in a run.
        """
        if self._policy.is_self_contained:
            return
        prompt = self._dry_run(0)
        late = [self._dry_run(calls) for calls in _HEAD_STARTS]
        if all(np.array_equal(prompt, each) for each in late):
            return
        if not np.array_equal(prompt, self._dry_run(0)):
            # It does not repeat, so compare how many send in each slot.
            counts = np.array([each.sum(axis=1) for each in (prompt, *late)], float)
            squares = (counts[0] - counts[1:]) ** 2 / (counts[0] + counts[1:] + 1)
            if squares.max() < _SURE_DEVIATIONS**2 and squares.mean(axis=1).max() < 2.5:
                return
        raise InputError(
            f"{self._label} acts differently when it has been called before a user's start, so it "
            "keeps a count or a state that would give the users a common clock. Keep memory per "
            "row and clear it where view.fresh is true, or for a function use as_policy's "
            "initial_state"
        )

    def _dry_run(self, head_start: int) -> Array:
        """Each slot's attempts of users that are each alone, and deliver half of the time."""
        rows, rng = np.arange(len(self._users)), np.random.default_rng(0)
        policy = self._policy if self._policy.memoryless else copy.deepcopy(self._policy)
        alone, before = self._lone_users(), generator_states(policy)
        alone.state.erasure[:] = 0.5
        for _ in range(head_start):
            self._ask(policy, self._facts(alone, rows), rows.shape, np.random.default_rng(1))
        restore_generators(policy, before)
        attempts = []
        for _ in range(min(stagger_slots(self._shown.scenario), _LONGEST_AUDIT)):
            attempts.append(self._ask(policy, self._facts(alone, rows), rows.shape, rng) != 0)
            alone.step(attempts[-1])
        restore_generators(policy, before)
        return np.array(attempts)

    def _lone_users(self) -> Channel:
        """A fresh one for each row, with that row's past and with no newcomers."""
        state = self._shown.state
        alone = Channel.of_lone_users(self._shown.scenario, len(self._users), state.gaps.shape[1])
        alone.state.envs["churn"] = alone.state.envs["resize"] = 0
        alone.set_known(dict.fromkeys(("since_attempt", "age"), state.since_attempt[self._users]))
        alone.set_known({"gaps": state.gaps[self._users]})
        return alone

    def _facts(self, channel: Channel, users: Ints) -> dict[str, Array]:
        size, known = channel.shape[2], dict(self._constants)
        for name in self._knows:
            if name == "heard":
                known[name] = channel.known(name).take(users // size)
            elif name == "gaps":
                known[name] = channel.state.gaps.take(users, axis=0)
            elif name not in known:
                known[name] = channel.known(name).take(users)
        return known


class _DelayedUsers(_JoiningUsers):
    """Without feedback, each user's decisions can reach the channel after a delay of its own.

    However the policy keeps time, no two users then agree on it. A user is ahead of the channel,
    so it has a record of its own attempts, and is shown the packet that it will hold by then.
    """

    def __init__(self, member: Member, shown: Channel, joins: Ints, rng: np.random.Generator):
        super().__init__(member, shown, joins, rng)
        self._ahead, self._rows = self._lone_users(), np.arange(len(self._users))
        self._ahead.state.envs["has_arrivals"] = False
        self._ahead.state.packet_age[:] = shown.state.packet_age[self._users]
        span = min(stagger_slots(shown.scenario), _DELAY_LINE_BYTES // len(self._rows))
        self._line = np.zeros((span, len(self._rows)), np.bool_)
        self._delays = 1 + rng.integers(span, size=len(self._rows))
        for _ in range(span):
            self._decide_ahead()

    def decide(self) -> None:
        due = (self._ahead.slot - self._delays) % len(self._line)
        self._shown.state.sending[self._users] = self._line[due, self._rows]
        self._decide_ahead()

    def refuse_common_clock(self) -> None:
        """The delays leave it none."""

    def _decide_ahead(self) -> None:
        ahead, state = self._ahead, self._shown.state
        if state.envs["has_arrivals"][0]:
            slots = ahead.slot - len(self._line) + self._delays
            users = len(state.age) // len(state.envs)
            positions = np.maximum(self._first_slot + slots, 0) * users + self._users % users
            keys, arrival = self._shown.keys[self._users // users], self._constants["arrival"]
            with np.errstate(over="ignore"):  # the generator's arithmetic wraps around
                aged = np.where(arrives(keys, positions, arrival), 0, ahead.state.packet_age + 1)
            np.copyto(ahead.state.packet_age, aged, where=slots > 0)
        known = self._facts(ahead, self._rows)
        attempts = self._ask(self._policy, known, self._rows.shape, self._rng)
        self._line[ahead.slot % len(self._line)] = attempts
        ahead.step(attempts)


def python_player(
    member: Member, shown: Channel, played: Scenario, joins: Ints, rng: np.random.Generator
) -> PythonPlayer:
    """`joins` has the slot from which each user acts."""
    if level_of(member.policy).is_central:
        return PythonPlayer(member, shown, shown.shape[0], rng)
    kind: Callable[..., PythonPlayer]
    kind = _DelayedUsers if is_delayed(member.policy, played) else _JoiningUsers
    return kind(member, shown, joins, rng)
