"""`mix` and `assuming`: users that follow different policies, or are told the wrong network."""

from collections import Counter
from dataclasses import replace
from typing import Any

from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.policies.population import Member, Population, highest_level, population_of
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.registry import NamedPolicy, PolicyLike, find_policy
from aoi_gym.support.checks import real, shown
from aoi_gym.support.errors import InputError


def mix(*members: tuple[PolicyLike, float]) -> Policy:
    """Make a policy under which the users of a cluster follow different policies.

    Each cluster's seats are divided in blocks, in the proportion of the shares, and each group gets
    at least one. A member sees only its own level, and a controller only its own seats. A member's
    ranges are tuned as if everyone followed it.

    Args:
        *members: Pairs of a policy, as for `evaluate`, and its share.

    Returns:
        A policy at the highest of their levels. Its result has a row in `groups` for each.

    Raises:
        InputError: If a member is no such pair, or its share is not above 0.

    Examples:
        >>> import aoi_gym
        >>> one_is_selfish = aoi_gym.mix(("aloha:p=0.3", 1), ("aloha:p=0.05", 6))
        >>> [(x["users"], round(x["mean_age"])) for x in aoi_gym.evaluate(one_is_selfish).groups]
        [(1, 5), (6, 37)]
    """
    if not members or not all(isinstance(x, tuple | list) and len(x) == 2 for x in members):
        raise InputError(
            f'mix takes pairs of a policy and a share, as in mix(("aloha", 3), ("ata", 4)), '
            f"got {shown(members)}"
        )
    shares = [real("a share of a mix", share, 0, 1e15, above=True) for _, share in members]
    return Mix([find_policy(policy) for policy, _ in members], shares)


def assuming(policy: PolicyLike, scenario: Scenario) -> Policy:
    """Make a policy that takes the network to be `scenario`, whatever network it then plays in.

    It is tuned for that scenario, and is told its numbers, such as N. Its ages and its feedback are
    the real ones.

    Args:
        policy: Any policy, as for `evaluate`.
        scenario: The scenario that it is settled for.

    Returns:
        A policy for any scenario. A controller needs the N and C that it assumes.

    Raises:
        InputError: If there is no such policy, or `scenario` is no `Scenario`.

    Examples:
        >>> import aoi_gym
        >>> told_seven = aoi_gym.assuming("sticky-slot", aoi_gym.Scenario(cluster_size=7))
        >>> aoi_gym.evaluate(told_seven, aoi_gym.Scenario(cluster_size=5), slots=5000).note
        'it is told N=7, C=2, w=0.5, z=1'
    """
    return Assuming(find_policy(policy), checked_scenario(scenario))


class Mix(Policy):
    def __init__(self, members: list[NamedPolicy], shares: list[float]) -> None:
        self._members, self._shares = members, shares
        self.feedback = highest_level([member.policy for member in members]).name
        self.is_self_contained = all(map(_is_self_contained, members))
        pairs = zip(members, shares, strict=True)
        self.__name__ = "+".join(f"{share:g}*{member.label}" for member, share in pairs)

    def plan(self, scenario: Scenario) -> Plan:
        members, notes, seen = [], [], Counter[str]()
        params: dict[str, Any] = {}
        for named, share in zip(self._members, self._shares, strict=True):
            seen[named.label] += 1
            label = named.label + f"#{seen[named.label]}" * (seen[named.label] > 1)
            plan = named.plan(scenario)
            own = _members_of(label, plan, scenario)
            total = sum(each.share for each in own)
            members += [each._replace(share=share * each.share / total) for each in own]
            params |= {f"{label}.{name}": value for name, value in (plan.params or {}).items()}
            notes += [f"{label}: {plan.note}"] * bool(plan.note)
        plan = population_of(members).plan(scenario)
        return replace(plan, params=params, note="; ".join(notes))


class Assuming(Policy):
    def __init__(self, named: NamedPolicy, told: Scenario) -> None:
        self._named, self._told = named, told
        self.feedback, self.is_self_contained = named.policy.feedback, _is_self_contained(named)
        self.__name__ = f"{named.label} assuming {told}"

    def plan(self, scenario: Scenario) -> Plan:
        plan = self._named.plan(self._told)
        if scenario == self._told:
            return plan
        played = population_of(_members_of(self._named.label, plan, self._told)).plan(scenario)
        played = replace(played, params=plan.params, file=plan.file)
        return played.noting(f"it is told {self._told}").noting(plan.note)


def _is_self_contained(named: NamedPolicy) -> bool:
    return named.is_built_in or named.policy.is_self_contained


def _members_of(label: str, plan: Plan, told: Scenario) -> list[Member]:
    if not isinstance(plan.policy, Population):
        return [Member(label, plan.policy, told)]
    members = plan.policy.members
    return members if len(members) > 1 else [members[0]._replace(label=label)]
