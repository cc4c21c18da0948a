"""Users that follow different policies, or that assume another scenario."""

from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model.levels import LEVELS, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import NamedPolicy, Policy, Prepared, is_of_another_size, level_of
from aoi_gym.support.arrays import Ints
from aoi_gym.support.checks import InputError, in_words, real


class Member(NamedTuple):
    label: str
    policy: Policy
    #: The scenario that it was prepared for, and whose numbers it is shown.
    assumed: Scenario
    share: float = 1.0


class Mix(Policy):
    def __init__(self, members: list[NamedPolicy], shares: list[Any]) -> None:
        self._members = members
        self._shares = [real("a share of a mix", share, 0, 1e15, above=True) for share in shares]
        self.feedback = highest_level([member.policy for member in members]).name
        pairs = zip(members, self._shares, strict=True)
        self.__name__ = "+".join(f"{share:g}*{member.label}" for member, share in pairs)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        members, notes, seen = [], [], Counter[str]()
        params: dict[str, Any] = {}
        for named, share in zip(self._members, self._shares, strict=True):
            seen[named.label] += 1
            label = named.label + f"#{seen[named.label]}" * (seen[named.label] > 1)
            prepared = named.prepare(scenario)
            own = _labelled(label, prepared, scenario)
            total = sum(each.share for each in own)
            members += [each._replace(share=share * each.share / total) for each in own]
            params |= {f"{label}.{name}": value for name, value in prepared.params.items()}
            notes += [f"{label}: {prepared.note}"] * bool(prepared.note)
        return replace(
            Population(members).for_scenario(scenario), params=params, note="; ".join(notes)
        )

    def content_digest(self) -> str | None:
        digests = [member.content_digest() for member in self._members]
        return None if None in digests else f"{digests} {self._shares}"


class Assuming(Policy):
    def __init__(self, named: NamedPolicy, assumed: Scenario) -> None:
        self._named, self._assumed, self.feedback = named, assumed, named.policy.feedback
        self.__name__ = f"{named.label} assuming {assumed}"

    def for_scenario(self, scenario: Scenario) -> Prepared:
        own = self._named.prepare(self._assumed)
        if scenario == self._assumed:
            return own
        played = Population(_labelled(self._named.label, own, self._assumed)).for_scenario(scenario)
        played = replace(played, params=own.params, file=own.file)
        return played.noting(f"it is told {self._assumed}").noting(own.note)

    def content_digest(self) -> str | None:
        digest = self._named.content_digest()
        return digest and f"{digest} {self._assumed.to_dict()}"


class Population(Policy):
    """Either of those, prepared. It has no `act`: each member plays its own seats."""

    def __init__(self, members: list[Member]) -> None:
        self.members, policies = members, [member.policy for member in members]
        self.feedback = highest_level(policies).name
        self.history = max(policy.history for policy in policies)
        self.is_self_contained = all(policy.is_self_contained for policy in policies)
        self.is_trained_agent = any(policy.is_trained_agent for policy in policies)

    def for_scenario(self, scenario: Scenario) -> Prepared:
        members_of_seats(self.members, scenario.cluster_size)
        for member in self.members:
            _check_fits(member, scenario)
        return Prepared(self)


def highest_level(policies: list[Policy]) -> Level:
    return max(map(level_of, policies), key=list(LEVELS.values()).index)


def members_of(policy: Policy, scenario: Scenario, label: str = "") -> list[Member]:
    """Any prepared policy is a population, if only of one."""
    if isinstance(policy, Population):
        return policy.members
    return [Member(label or type(policy).__name__, policy, scenario)]


def _labelled(label: str, prepared: Prepared, assumed: Scenario) -> list[Member]:
    members = members_of(prepared.policy, assumed)
    return members if len(members) > 1 else [members[0]._replace(label=label)]


def members_of_seats(members: list[Member], seats: int) -> Ints:
    """In blocks. Each member gets one seat, and then the one furthest below its share does."""
    shares = np.array([member.share for member in members])
    if len(shares) > seats:
        raise InputError(f"a mix of {len(shares)} needs as many seats, but it has {seats}")
    due = shares / shares.sum() * seats
    counts = np.maximum(np.floor(due + 1e-9), 1).astype(np.int64)
    while counts.sum() < seats:
        counts[np.argmax(due - counts)] += 1
    while counts.sum() > seats:
        counts[np.argmax(np.where(counts > 1, counts - due, -np.inf))] -= 1
    return np.arange(len(counts)).repeat(counts)


def _check_fits(member: Member, scenario: Scenario) -> None:
    level, assumed = level_of(member.policy), member.assumed
    if level.is_central and is_of_another_size(assumed, scenario):
        raise InputError(
            f"{member.label} is a controller, which sees every seat, so it cannot assume "
            f"N={assumed.cluster_size}, C={assumed.n_clusters} in {scenario}"
        )
    seen = assumed.extensions.seen_at(level.name)
    if seen != scenario.extensions.seen_at(level.name)[: len(seen)]:
        raise InputError(f"{member.label} is shown {in_words(seen, 'and')}, unlike in {scenario}")
    if assumed.choices not in (1, scenario.choices):
        raise InputError(f"{member.label} has {assumed.choices} choices, unlike in {scenario}")
