"""A cell is one policy in one scenario."""

import functools
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from aoi_gym.model.levels import LEVELS, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Policy
from aoi_gym.policies.registry import (
    DEFAULT_POLICIES,
    READY_POLICIES,
    NamedPolicy,
    PolicyLike,
    find_policy,
    policy_names,
)
from aoi_gym.scoring.evaluation import Method, settle
from aoi_gym.scoring.measurement import simulated_as
from aoi_gym.scoring.result import Result, strict
from aoi_gym.support.checks import folded, in_words
from aoi_gym.support.errors import InputError, LeftOutError, described
from aoi_gym.sweeps.grid import check_size
from aoi_gym.sweeps.labels import Labelled, with_seeds_pooled


@dataclass(eq=False)
class Cell:
    policy: NamedPolicy
    scenario: Scenario
    method: Method
    #: What the policy was when it was scored, in a sweep that is saved.
    digest: str = ""
    result: Result | None = None
    error: str = ""
    #: Why there is no such policy for this scenario, which is no failure.
    left_out: str = ""
    #: Whether the policy does not fit the scenario at all, as opposed to failing in it.
    is_refused: bool = False
    #: Kept in the first scenario alone, for pictures.
    played: Policy | None = None

    @functools.cached_property
    def family(self) -> tuple[Scenario, Method]:
        """Only cells on the same channel can share a trajectory."""
        return simulated_as(self.scenario), self.method

    def settled(self) -> Policy:
        """The policy that it was scored with, which is settled again for a saved result."""
        return self.played or settle(self.policy, self.scenario, self.method).policy

    def fail(self, error: BaseException) -> None:
        if isinstance(error, LeftOutError):
            self.left_out = str(error)
        else:
            self.error = described(error)

    def failure_line(self) -> str:
        return f"{self.policy.label} at {self.scenario}: {self.error}"

    def failure(self) -> dict[str, Any]:
        return {"policy": self.policy.label, **strict(vars(self.scenario)), "error": self.error}


def grid_cells(
    policies: Sequence[PolicyLike | Labelled] | None,
    scenarios: Sequence[Scenario],
    method: Method,
    levels: Sequence[str] = (),
    trust: bool = False,
) -> list[Cell]:
    """Scenario by scenario, with the policies in the order given."""
    wanted = [level_named("level", name).name for name in levels] or list(LEVELS)
    is_asked_for = bool(policies)
    policies = [each for given in policies or DEFAULT_POLICIES for each in _spelt_out(given)]
    check_size(len(policies) * len(scenarios))
    named, seen = [], Counter[str]()
    for given in policies:
        if isinstance(given, Labelled):
            named += given.named(trust)
            continue
        policy = replace(find_policy(given, trust), is_asked_for=is_asked_for)
        seen[policy.label] += 1
        count = seen[policy.label]
        # Two objects of one class would otherwise be impossible to tell apart.
        is_twin = count > 1 and not all(isinstance(each, str | Labelled) for each in policies)
        named.append(replace(policy, name=f"{policy.name}#{count}") if is_twin else policy)
    named = [each for each in named if each.policy.feedback in wanted]
    if not named:
        raise InputError(f"none of the policies has the level {in_words(wanted, 'or')}")
    return [Cell(policy, scenario, method) for scenario in scenarios for policy in named]


def rows_of(cells: list[Cell]) -> list[tuple[str, Result]]:
    """Each label with its result. A learner needs all its seeds to have one."""
    return with_seeds_pooled([(x.policy.label, x.policy.seed, x.result) for x in cells if x.result])


def _spelt_out(policy: PolicyLike | Labelled) -> Sequence[PolicyLike | Labelled]:
    is_all = isinstance(policy, str) and folded(policy) == "all" and "all" not in policy_names()
    return READY_POLICIES if is_all else [policy]
