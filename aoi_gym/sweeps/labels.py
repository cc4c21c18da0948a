"""A user's own labels for policies. Several policies under one are a learner's training seeds."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from aoi_gym.policies.registry import NamedPolicy, PolicyLike, find_policy
from aoi_gym.scoring.pooling import pooled
from aoi_gym.scoring.result import Result
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError
from aoi_gym.sweeps.grid import listed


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
