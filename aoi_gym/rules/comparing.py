"""Plays a compiled rule and its plain Python on the same users, and refuses any difference.

The users come from the scenario: from the scored runs themselves, and from short runs that start
as usual, jammed and very old.
"""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.engine.outcome import Outcome, OutcomeSource
from aoi_gym.engine.program import PolicyState, Program
from aoi_gym.engine.slot_loop import SlotLoop
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge, State
from aoi_gym.rules.user import plain_users, rule_subject
from aoi_gym.support.arrays import Array

_USERS_AT_A_TIME, _MOST_SAMPLES = 16, 64
#: The short runs are sampled after each of these numbers of slots.
_PROBE_STRIDES = (*[1] * 12, *(round(1.5**power) for power in range(1, 16)))
_JAMMED_AGE, _OLD_AGES = 20, (10**2, 10**3, 10**5)
_MOST_RETRIES = 32
_TOLERANCE = 1e-9
_BY_USER = [name for name in State._fields if name in Knowledge._fields]


def differ(plain: Any, compiled: Any) -> Any:
    return ~np.isclose(plain, compiled, _TOLERANCE, _TOLERANCE, equal_nan=True)


class PythonCheck:
    """`function` takes a user and then `values`, and `program` is its compiled form."""

    def __init__(
        self, function: Callable[..., Any], values: tuple[Any, ...], program: Program, level: Level
    ) -> None:
        self._function, self._values, self._level = function, values, level
        self._program = replace(program, explain=lambda error, *_: error)
        self._samples: list[dict[str, Array]] = []
        self._rng, self._offered, self._stride = np.random.default_rng(0), 0, 1

    def sample(self, channel: Channel, policy: PolicyState) -> None:
        """Keep some users as they are now. A long run is thinned evenly, so late slots count."""
        self._offered += 1
        if self._offered % self._stride:
            return
        state = channel.state
        users = self._rng.choice(np.flatnonzero(state.age), _USERS_AT_A_TIME)
        sample = {name: getattr(state, name)[users] for name in _BY_USER}
        sample["heard"] = state.clusters["heard"][users // channel.shape[2]]
        sample["memory"] = policy.memory[users]
        sample["fresh"] |= policy.joins[users] >= channel.slot
        self._samples.append(sample)
        if len(self._samples) > _MOST_SAMPLES:
            self._samples, self._stride = self._samples[::2], 2 * self._stride

    def probe(self, scenario: Scenario, history: int) -> None:
        """Sample three short runs: a usual one, one where nothing gets through, an old one."""
        channel = Channel.started(scenario, np.arange(3, dtype=np.uint64), history)
        loop = SlotLoop(
            self._program, self._level, channel, np.zeros(channel.shape, int), self._rng
        )
        state, users = channel.state, scenario.n_users
        jammed, old = slice(users, 2 * users), slice(2 * users, None)
        channel.grow_older([0, _JAMMED_AGE * scenario.cluster_size, 0])
        extra = self._rng.choice(_OLD_AGES, users) * (state.age[old] > 0)
        state.age[old] += extra
        state.since_attempt[old] += extra * self._rng.integers(2, size=users)
        loop.start_as_they_are()
        erasure = state.erasure.copy()
        for stride in _PROBE_STRIDES:
            state.erasure[:] = erasure
            self.sample(channel, loop.policy)
            state.erasure[jammed] = np.nextafter(1, 0)
            try:
                loop.play(min(stride, loop.block_slots))
            except Exception:  # loud enough, should the scored runs ever come here
                break

    def check(self, scenario: Scenario) -> None:
        """Raises InputError at the first sampled user for which the two differ."""
        if not self._samples:
            return
        facts = {
            name: np.concatenate([each[name] for each in self._samples])
            for name in self._samples[0]
        }
        self._samples.clear()
        rows = len(facts["age"])
        channel = Channel.of_lone_users(scenario, rows, facts["gaps"].shape[1])
        channel.set_facts(facts)
        policy = self._program.start(channel, self._rng)
        policy.memory[:] = facts["memory"]
        users = plain_users(channel, policy, self._level, np.arange(rows))
        before = np.array([user.memory for user in users]).reshape(policy.memory.shape)
        answered = self._ask_compiled(channel, policy)
        answers = np.full(rows, np.nan)
        subject = rule_subject(self._function, self._level, scenario)
        for row in np.flatnonzero(answered).tolist():
            answers[row] = subject.answer_in_python(users[row], *self._values)
        memories = np.array([user.memory for user in users]).reshape(before.shape)
        plain = np.column_stack([answers, memories])
        compiled = np.column_stack([policy.probabilities, policy.memory])
        for row, column in np.argwhere(differ(plain, compiled) & answered[:, None])[:1]:
            user = users[row]._replace(memory=before[row])
            read = functools.partial(user.memory.item, column - 1)
            kept_in = (f"user.memory[{column - 1}]", read) if column else None
            found = plain[row, column], compiled[row, column]
            raise subject.differs((user, *self._values), *found, kept_in)

    def _ask_compiled(self, channel: Channel, policy: PolicyState) -> Array:
        """Which users it answered for. An error there is no silent difference, so it is passed."""
        answered = np.ones(len(policy.joins), np.bool_)
        for _ in range(_MOST_RETRIES):
            try:
                self._program.ask_once(channel, policy)
            except Exception:
                failed = policy.asking[0]
                answered[failed], policy.joins[: failed + 1] = False, 1
            else:
                return answered
        answered &= policy.joins == 1
        return answered


class ComparedLoop:
    """A slot loop whose users are sampled after each block, and compared when it is finished."""

    def __init__(
        self, loop: OutcomeSource, shown: Channel, policy: PolicyState, comparison: PythonCheck
    ) -> None:
        self._loop, self._comparison, self.block_slots = loop, comparison, loop.block_slots
        self._shown, self._policy = shown, policy

    def play(self, slots: int) -> Outcome:
        outcome = self._loop.play(slots)
        self._comparison.sample(self._shown, self._policy)
        return outcome

    def finish(self) -> None:
        self._comparison.check(self._shown.scenario)
        if isinstance(self._loop, ComparedLoop):  # that of another rule in a mix
            self._loop.finish()
