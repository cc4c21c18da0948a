"""A mix, or a policy that assumes another scenario, once each member has been settled."""

from typing import NamedTuple

import numpy as np

from aoi_gym.engine.groups import GroupsLoop, shown_channel
from aoi_gym.engine.joining import NEVER, Joining, join_slots, start_attempts
from aoi_gym.engine.outcome import OutcomeSource
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import LEVELS, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.protocol import Plan, Policy, is_of_another_size, level_of
from aoi_gym.support.arrays import Flags, Ints
from aoi_gym.support.checks import in_words
from aoi_gym.support.errors import InputError


class Member(NamedTuple):
    label: str
    policy: Policy
    #: The scenario that it was settled for, and whose numbers it is shown.
    told: Scenario
    share: float = 1.0

    def shown(self, channel: Channel) -> Channel:
        return shown_channel(channel, self.told, level_of(self.policy), self.policy.history)


def highest_level(policies: list[Policy]) -> Level:
    return max(map(level_of, policies), key=list(LEVELS.values()).index)


class Population(Policy):
    """It has no `act`: each member is asked for its own seats."""

    is_vetted = True

    def __init__(self, members: list[Member]) -> None:
        self.members, policies = members, [member.policy for member in members]
        self.feedback = highest_level(policies).name
        self.history = max(policy.history for policy in policies)
        self.is_self_contained = all(policy.is_self_contained for policy in policies)
        self.is_trained_agent = any(policy.is_trained_agent for policy in policies)

    def plan(self, scenario: Scenario) -> Plan:
        self.group_of_seats(scenario.cluster_size)
        for member in self.members:
            _check_fits(member, scenario)
        return Plan(self)

    def fingerprint(self) -> str | None:
        own = [(each.policy.fingerprint(), each.told, each.share) for each in self.members]
        return contents_digest(own) if all(each for each, *_ in own) else None

    def group_of_seats(self, seats: int) -> Ints:
        """In blocks. Each group gets one seat, and then the one furthest below its share does."""
        shares = np.array([member.share for member in self.members])
        if len(shares) > seats:
            raise InputError(f"a mix of {len(shares)} needs as many seats, but N is {seats}")
        due = shares / shares.sum() * seats
        counts = np.maximum(np.floor(due + 1e-9), 1).astype(np.int64)
        while counts.sum() < seats:
            counts[np.argmax(due - counts)] += 1
        while counts.sum() > seats:
            counts[np.argmax(np.where(counts > 1, counts - due, -np.inf))] -= 1
        return np.arange(len(counts)).repeat(counts)

    def owners(self, channel: Channel) -> Flags:
        """For each member, which of the channel's users follow it."""
        groups = np.broadcast_to(self.group_of_seats(channel.shape[2]), channel.shape)
        owners: Flags = groups.reshape(-1) == np.arange(len(self.members))[:, None]
        return owners

    def join_slots(self, channel: Channel, rng: np.random.Generator, jammed: bool | Flags) -> Ints:
        """Each group starts as its own level would, so a controller lends the others no clock."""
        each = [join_slots(level_of(x.policy), channel, rng, jammed) for x in self.members]
        owners = self.owners(channel).reshape(-1, *channel.shape)
        joins: Ints = np.sum(owners * each, axis=0)
        return joins


class CompiledPopulation(Population, CompiledPolicy):
    def timescale(self, scenario: Scenario) -> float:
        return max(policy.timescale(told) for policy, told in self._compiled())

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> OutcomeSource:
        start_attempts(channel, level_of(self), rng)
        joining, owners, groups = Joining.as_they_are(channel, joins), self.owners(channel), []
        for member, (policy, told), own in zip(self.members, self._compiled(), owners, strict=True):
            program, shown = policy.program(told), member.shown(channel)
            state = program.start(shown, rng)
            state.joins[:] = np.where(own, joining.slots, NEVER)
            groups.append((program, shown, state))
        are_central = np.array([level_of(each.policy).is_central for each in self.members])
        return GroupsLoop(channel, groups, owners, are_central, joining)

    def checked_source(
        self, channel: Channel, joins: Ints, rng: np.random.Generator
    ) -> OutcomeSource:
        source = loop = self.source(channel, joins, rng)
        assert isinstance(loop, GroupsLoop)
        for (policy, _), (_, shown, state) in zip(self._compiled(), loop.groups, strict=True):
            source = policy.checked(source, shown, state)
        return source

    def _compiled(self) -> list[tuple[CompiledPolicy, Scenario]]:
        members = self.members
        return [(x.policy, x.told) for x in members if isinstance(x.policy, CompiledPolicy)]


def population_of(members: list[Member]) -> Population:
    is_compiled = all(isinstance(member.policy, CompiledPolicy) for member in members)
    return (CompiledPopulation if is_compiled else Population)(members)


def groups_of(policy: Policy) -> list[Member]:
    """The members that a result reports on, which is none unless there are several."""
    return policy.members if isinstance(policy, Population) and len(policy.members) > 1 else []


def _check_fits(member: Member, scenario: Scenario) -> None:
    level, told = level_of(member.policy), member.told
    if level.is_central and is_of_another_size(told, scenario):
        raise InputError(
            f"{member.label} is a controller, which sees every seat, so it cannot assume "
            f"N={told.cluster_size}, C={told.n_clusters} in {scenario}"
        )
    seen = told.extensions.seen_at(level.name)
    if seen != scenario.extensions.seen_at(level.name)[: len(seen)]:
        raise InputError(f"{member.label} is shown {in_words(seen, 'and')}, unlike in {scenario}")
