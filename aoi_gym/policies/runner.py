"""Runs a policy slot by slot from Python, on the channel's one state."""

from typing import Protocol

import numpy as np

from aoi_gym.engine.groups import show_once
from aoi_gym.engine.joining import NEVER, Joining, admit_once, join_slots, start_attempts
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies import shadows
from aoi_gym.policies.asking import Asker, constants
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.population import Population
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.support.arrays import Array, Bits, Flags, Ints

#: The fields of the last release in which environments played every policy on a shadow.
_SHADOWED_IN_ENVIRONMENTS = WIDE_MODEL.plus("churn", "burst", "capacity", "price", "penalty")


class Runner(Protocol):
    """All the users of a batch of channels, under one policy."""

    def decide(self, channel: Channel) -> Bits:
        """The next slot's 0/1 decisions, for every user of every copy."""


def is_delayed(policy: Policy, scenario: Scenario) -> bool:
    """Whether a Python policy's users are put out of step by delays. If not, they join late."""
    if isinstance(policy, Population):
        return False
    return not level_of(policy).hears_channel and shadows.can_shadow(scenario, WIDE_MODEL)


def staggered_runner(
    policy: Policy, channel: Channel, rng: np.random.Generator, jammed: bool | Flags = False
) -> Runner:
    """For a new channel, whose users it puts out of step.

    Random memories alone are no stagger: every user whose k is past a threshold would transmit in
    the first slot, and from then on share a clock.
    """
    if is_delayed(policy, channel.scenario):
        return shadows.DelayedUsers(policy, channel, rng)
    channel.keep_gaps(policy.history)
    start_attempts(channel, level_of(policy), rng)
    joining = Joining.as_they_are(channel, staggered_joins(policy, channel, rng, jammed))
    return _Admitting(_runner(policy, channel, rng, joining.slots), joining)


def staggered_joins(
    policy: Policy, channel: Channel, rng: np.random.Generator, jammed: bool | Flags
) -> Ints:
    if isinstance(policy, Population):
        return policy.join_slots(channel, rng, jammed)
    return join_slots(level_of(policy), channel, rng, jammed)


def episode_runner(policy: Policy, channel: Channel, rng: np.random.Generator) -> Runner:
    """For an environment's episode, whose users' past is the environment's to set."""
    is_shadowed = shadows.can_shadow(channel.scenario, _SHADOWED_IN_ENVIRONMENTS)
    if isinstance(policy, Population) or not is_shadowed:
        channel.keep_gaps(policy.history)
        return _runner(policy, channel, rng, np.full(len(channel.state.age), channel.slot))
    if level_of(policy).is_central:
        return shadows.ShadowedController(policy, channel, rng)
    if is_delayed(policy, channel.scenario):
        return shadows.DelayedUsers(policy, channel, rng)
    if policy.memoryless or policy.is_self_contained:
        return shadows.ShadowedUsers(policy, channel, rng)
    return shadows.ShadowedLateUsers(policy, channel, rng)


def _runner(policy: Policy, channel: Channel, rng: np.random.Generator, joins: Ints) -> Runner:
    """`joins` has the slot from which each user acts."""
    if isinstance(policy, Population):
        return _Groups(policy, channel, rng, joins)
    if isinstance(policy, CompiledPolicy):
        return _CompiledRunner(policy, channel, rng, joins)
    if level_of(policy).is_central:
        return _PythonController(policy, channel, rng)
    return _PythonUsers(policy, channel, rng, joins)


class _Admitting:
    def __init__(self, runner: Runner, joining: Joining) -> None:
        self._runner, self._joining = runner, joining

    def decide(self, channel: Channel) -> Bits:
        if channel.slot <= self._joining.last_slot:
            admit_once(channel.state, self._joining)
        return self._runner.decide(channel)


class _Groups:
    def __init__(
        self, population: Population, channel: Channel, rng: np.random.Generator, joins: Ints
    ) -> None:
        self._groups = []
        for member, is_own in zip(population.members, population.owners(channel), strict=True):
            shown, is_central = member.shown(channel), level_of(member.policy).is_central
            show_once(channel.state, shown.state, is_own, is_central)
            runner = _runner(member.policy, shown, rng, np.where(is_own, joins, NEVER))
            self._groups.append((runner, shown, is_own, is_central))

    def decide(self, channel: Channel) -> Bits:
        sending = np.zeros_like(channel.state.sending)
        for runner, shown, is_own, is_central in self._groups:
            show_once(channel.state, shown.state, is_own, is_central)
            np.copyto(sending, runner.decide(shown), where=is_own)
        return sending


class _CompiledRunner:
    def __init__(
        self, policy: CompiledPolicy, channel: Channel, rng: np.random.Generator, joins: Ints
    ) -> None:
        self._policy = policy
        self._state = policy.kept_program(channel.scenario).start(channel, rng)
        self._state.joins[:] = joins

    def decide(self, channel: Channel) -> Bits:
        self._policy.kept_program(channel.scenario).ask_once(channel, self._state)
        return channel.state.sending.copy()


class _PythonController:
    """One row for each copy."""

    def __init__(self, policy: Policy, channel: Channel, rng: np.random.Generator) -> None:
        self._asker = Asker(policy, channel.scenario, channel.shape[0], rng)
        self._history, self._first_slot = policy.history, channel.slot
        self._constants = constants(channel, lambda values: values)

    def decide(self, channel: Channel) -> Bits:
        def fact(name: str) -> Array:
            if name == "fresh":
                return np.full(channel.shape[0], channel.slot == self._first_slot)
            if name == "gaps":
                return channel.fact(name)[..., : self._history]
            return self._constants[name] if name in self._constants else channel.fact(name)

        return self._asker.ask(fact, channel.shape)


class _PythonUsers:
    """Each user has a random row of its own copy, so that a row's number tells it nothing."""

    def __init__(
        self, policy: Policy, channel: Channel, rng: np.random.Generator, joins: Ints
    ) -> None:
        by_copy = np.flatnonzero(joins < NEVER).reshape(channel.shape[0], -1)
        self._users = rng.permuted(by_copy, axis=1).reshape(-1)
        self._asker = Asker(policy, channel.scenario, len(self._users), rng)
        self._history, self._joins = policy.history, joins[self._users]
        self._constants = constants(channel, lambda values: values.take(self._users))

    def decide(self, channel: Channel) -> Bits:
        def fact(name: str) -> Array:
            if name in self._constants:
                return self._constants[name]
            values = channel.by_user(name).take(self._users, axis=0)
            if name == "fresh":  # a row that waits is asked too, and must keep nothing of it
                values |= (slot <= self._joins) | is_empty
            elif name in ("age", "gain", "since_attempt"):  # an empty seat looks like a newcomer's
                values[is_empty] = 1
            return values[:, : self._history] if name == "gaps" else values

        slot, sending = channel.slot, np.zeros_like(channel.state.sending)
        is_empty = channel.state.age.take(self._users) == 0
        sending[self._users] = self._asker.ask(fact, self._users.shape) & (slot >= self._joins)
        return sending
