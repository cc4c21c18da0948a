"""A cell is one policy in one scenario. Policies under one label are a learner's training seeds."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from aoi_gym.catalog.built_in import DEFAULT_POLICIES, READY_POLICIES
from aoi_gym.catalog.names import PolicyLike, find_policy, policy_names
from aoi_gym.model.levels import LEVELS, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import NamedPolicy
from aoi_gym.scoring.comparing import pooled
from aoi_gym.scoring.method import Method
from aoi_gym.scoring.result import Result, strict
from aoi_gym.support.checks import InputError, LeftOutError, described, folded, in_words, shown
from aoi_gym.sweeps.grid import check_size, listed


class Labelled(NamedTuple):
    label: str
    seeds: list[PolicyLike]

    def named(self, trust: bool) -> list[NamedPolicy]:
        found = [find_policy(each, trust) for each in self.seeds]
        if len({each.policy.feedback for each in found}) > 1:
            raise InputError(f"the training seeds of {self.label} differ in their feedback level")
        return [
            replace(each, alias=self.label, seed=(place, len(found)))
            for place, each in enumerate(found, 1)
        ]


def labelled_by_keys(policies: Mapping[Any, Any]) -> list[Labelled]:
    if not policies or not all(isinstance(key, str) and key.strip() for key in policies):
        raise InputError(f"a dict of policies needs labels as its keys, got {shown(policies)}")
    return [Labelled(label, listed(label, seeds)) for label, seeds in policies.items()]


def labelled_by_flags(texts: list[str]) -> list[str | Labelled]:
    """LABEL=POLICY gives a label. A label that is repeated gets a seed each time."""
    policies: list[str | Labelled] = []
    by_label: dict[str, Labelled] = {}
    for text in texts:
        found = re.fullmatch(r"([^:=/\\]*[^:=/\\\s])\s*=(.+)", text)
        if not found or Path(text).exists():
            policies.append(text)
            continue
        if found[1] not in by_label:
            policies.append(by_label.setdefault(found[1], Labelled(found[1], [])))
        by_label[found[1]].seeds.append(found[2])
    return policies


def with_seeds_pooled(cells: list[tuple[str, tuple[int, int], Result]]) -> list[tuple[str, Result]]:
    """From each cell's label, `NamedPolicy.seed` and result. An unfinished learner is left out."""
    rows: dict[Any, list[tuple[tuple[int, int], Result]]] = {}
    for place, (label, seed, result) in enumerate(cells):
        count = seed[1]
        key = (label, count, result.scenario, place if count == 1 else None)
        rows.setdefault(key, []).append((seed, result))
    return [
        (label, pooled([result for _, result in sorted(seeds, key=lambda each: each[0])]))
        for (label, count, *_), seeds in rows.items()
        if len(seeds) == count
    ]


@dataclass(eq=False)
class Cell:
    policy: NamedPolicy
    scenario: Scenario
    method: Method
    result: Result | None = None
    error: str = ""
    #: Why there is no such policy for this scenario, which is no failure.
    left_out: str = ""
    #: Whether the policy does not fit the scenario at all, as opposed to failing in it.
    is_refused: bool = False

    def fail(self, error: BaseException) -> None:
        if isinstance(error, LeftOutError):
            self.left_out = str(error)
        else:
            self.error = described(error)
        self.is_refused = isinstance(error, InputError)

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
    policies = [each for given in policies or DEFAULT_POLICIES for each in _spelt_out(given)]
    check_size(len(policies) * len(scenarios))
    named, seen = [], Counter[str]()
    for given in policies:
        if isinstance(given, Labelled):
            named += given.named(trust)
            continue
        policy = find_policy(given, trust)
        seen[policy.label] += 1
        # Two objects of one class would otherwise be impossible to tell apart.
        if (count := seen[policy.label]) > 1 and not policy.is_built_in:
            policy = replace(policy, name=f"{policy.name}#{count}")
        named.append(policy)
    aliases = {each.alias for each in named if each.alias}
    if twice := sorted(aliases & seen.keys()):
        raise InputError(f"{twice[0]!r} is both a label and another policy: choose another label")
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
