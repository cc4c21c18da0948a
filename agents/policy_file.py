"""A trained policy on disk: the format of a run's `policy.npz` and of the shipped policies."""

import hashlib
import math
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.agents.kinds import kind_named
from aoi_gym.agents.policy_config import PolicyConfig, first_observation
from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.forward import MAX_WIDTH
from aoi_gym.policies.protocol import Plan, Policy, is_of_another_size, trained_for
from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import real, shown, whole
from aoi_gym.support.errors import InputError, LeftOutError
from aoi_gym.support.formats import (
    damage_reported,
    name_with_digest,
    read_archive,
    read_json,
    stamped,
    write_archive,
)

POLICY_FILE, RUN_FILE = "policy.npz", "run.json"


class LearnedPolicy(Policy):
    """An actor with the scenarios it was trained for. `origin` tells how it was made."""

    is_self_contained = True
    #: What a result should say of where this policy was found.
    caveat = file = ""

    def __init__(
        self, actor: Actor, kind: str, config: PolicyConfig, origin: dict[str, Any]
    ) -> None:
        self.actor, self.kind, self.config, self.origin = actor, kind, config, origin
        self.scenario, self.history = config.scenarios.low, config.history
        self.feedback = config.level.name

    @property
    def digest(self) -> str:
        weights = b"".join(array.tobytes() for array in self.arrays().values())
        timing = f" {self.config.period} {self.config.slip}" if self.config.period else ""
        about = f"{self.kind} {self.config.scenarios}{timing}"
        return hashlib.sha256(about.encode() + weights).hexdigest()

    def plan(self, scenario: Scenario) -> Plan:
        scenarios, trained = self.config.scenarios, self.scenario
        fits = scenarios.holds(scenario)
        if scenarios.ranges and not fits:
            raise LeftOutError(
                f"this policy was trained for {scenarios}, which leaves out {scenario}"
            )
        if is_of_another_size(trained, scenario) and not (
            fits or self.config.observation == "open"
        ):
            raise InputError(
                f"this policy was trained for {trained} and does not fit {scenario}: "
                f"use -N {trained.cluster_size} -C {trained.n_clusters}, or play it unaware of "
                "the change, with aoi_gym.assuming(policy, policy.scenario)"
            )
        plan = kind_named(self.kind).plan(self.actor, self.config, scenario)
        notes = ["" if fits else trained_for(trained, scenario), self.caveat]
        if self.config.period and self.config.observation != "periodic":
            notes.append(self.config.shown(scenario).hint_note)
        return replace(plan, note="; ".join(filter(None, notes)), file=self.file)

    def header(self) -> dict[str, Any]:
        made_from = {
            "history": self.history,
            "pace": self.config.period,
            "slip": self.config.slip,
            "observation": self.config.observation,
            "has_ceiling": self.config.has_ceiling,
        }
        return {"kind": self.kind, **made_from, **self.config.scenarios.to_dict(), **self.origin}

    def arrays(self) -> dict[str, Array]:
        arrays = {"offsets": self.actor.offsets}
        if self.actor.shortcut.size:
            arrays["shortcut"] = self.actor.shortcut
        for index, (weights, biases) in enumerate(self.actor.layers):
            arrays |= {f"weights{index}": weights, f"biases{index}": biases}
        return arrays

    def save(self, path: str | Path) -> None:
        header = stamped("policy", **self.header())
        write_archive(Path(path), header, self.arrays())

    @classmethod
    def from_parts(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "LearnedPolicy":
        origin = {key: value for key, value in header.items() if not key.startswith("format")}
        kind = kind_named(origin.pop("kind"))
        history = whole("history", origin.pop("history"), 0, MAX_HISTORY)
        period, slip = origin.pop("pace", 0), origin.pop("slip", 0)
        observation = origin.pop("observation", first_observation(period))
        has_ceiling = origin.pop("has_ceiling", bool(period) and kind.level.hears_channel)
        if not isinstance(has_ceiling, bool):
            raise ValueError(f"has_ceiling must be true or false, got {shown(has_ceiling)}")
        scenarios = ScenarioRange.taken_from(origin)
        config = PolicyConfig(
            scenarios, kind.level, history, period, slip, observation, has_ceiling
        )
        real("validation_objective", origin.get("validation_objective", 1), 0, math.inf)
        layout = kind.layout(config)
        width = whole("width", len(arrays["biases0"]), 1, MAX_WIDTH)
        sizes = (layout.inputs, width, width, layout.outputs)

        def array(name: str, *shape: int) -> Any:
            if arrays[name].shape != shape:
                raise ValueError(f"{name} has shape {arrays[name].shape}, not {shape}")
            return arrays[name].astype(np.float32)

        layers = [
            (array(f"weights{i}", sizes[i], sizes[i + 1]), array(f"biases{i}", sizes[i + 1]))
            for i in range(3)
        ]
        actor = Actor(layout, layers, array("offsets", len(layout.binned_inputs), layout.bins))
        if "shortcut" in arrays:
            actor = replace(actor, shortcut=array("shortcut", layout.inputs))
        return cls(actor, kind.name, config, origin)


def load_learned(file: Path) -> LearnedPolicy:
    """From a run's folder, or from its policy's file."""
    if not file.exists():
        raise InputError(f"there is no training run at {file}")
    if file.is_dir():
        file = file / POLICY_FILE
        if not file.exists():
            raise InputError(
                f"{file.parent} holds no {POLICY_FILE}: it is not a training run, or one that "
                "has not found a converged policy yet"
            )
    header, arrays = read_archive(file, "policy")
    with damage_reported(file):
        policy = LearnedPolicy.from_parts(header, arrays)
    policy.file = name_with_digest(file)
    if file.name == POLICY_FILE and file.with_name(RUN_FILE).exists():
        policy.caveat = _caveat(file.with_name(RUN_FILE))
    return policy


def is_finished(run: dict[str, Any]) -> bool:
    if not isinstance(run["finished"], bool):
        raise ValueError(f"finished must be true or false, got {shown(run['finished'])}")
    return run["finished"]


def _caveat(file: Path) -> str:
    try:
        run = read_json(file, "run")
        with damage_reported(file):
            finished = is_finished(run)
    except InputError as error:
        return f"its training may be unfinished: {error}"
    return "" if finished else "its training is unfinished: train --resume carries it on"
