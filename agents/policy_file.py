"""A trained policy on disk: the format of a run's `policy.npz` and of the shipped policies."""

import hashlib
import math
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.archive import read_archive, write_archive
from aoi_gym.agents.forward import MAX_WIDTH
from aoi_gym.agents.kinds import kind_named
from aoi_gym.arrays import Array
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import real, shown, whole
from aoi_gym.errors import InputError
from aoi_gym.files import PathLike, as_path, blaming, read_json, stamped
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.scenario import Scenario

POLICY_FILE, RUN_FILE = "policy.npz", "run.json"
# Version 2 only adds the scenario's later fields, and the kind `sense`.
FORMAT_VERSION = RUN_VERSION = 2


class LearnedPolicy(Policy):
    """An actor with the scenario it was trained for. `origin` tells how it was made."""

    is_self_contained = True
    #: What a result should say of where this policy was found.
    caveat = ""

    def __init__(
        self, actor: Actor, kind: str, history: int, scenario: Scenario, origin: dict[str, Any]
    ) -> None:
        self.actor, self.kind, self.history = actor, kind, history
        self.scenario, self.origin, self.feedback = scenario, origin, kind_named(kind).level.name

    @property
    def digest(self) -> str:
        weights = b"".join(array.tobytes() for array in self.arrays().values())
        return hashlib.sha256(f"{self.kind} {self.scenario}".encode() + weights).hexdigest()

    def plan(self, scenario: Scenario) -> Plan:
        trained = self.scenario
        if (scenario.cluster_size, scenario.n_clusters) != (
            trained.cluster_size,
            trained.n_clusters,
        ):
            raise InputError(
                f"this policy was trained for {trained} and does not fit {scenario}: "
                f"use -N {trained.cluster_size} -C {trained.n_clusters}"
            )
        plan = kind_named(self.kind).plan(self.actor, trained, self.history, scenario)
        notes = ["" if scenario == trained else f"trained for {trained}", self.caveat]
        return replace(plan, note="; ".join(filter(None, notes)))

    def header(self) -> dict[str, Any]:
        scenario = asdict(self.scenario)
        return {"kind": self.kind, "history": self.history, "scenario": scenario, **self.origin}

    def arrays(self) -> dict[str, Array]:
        arrays = {"offsets": self.actor.offsets}
        for index, (weights, biases) in enumerate(self.actor.layers):
            arrays |= {f"weights{index}": weights, f"biases{index}": biases}
        return arrays

    def save(self, path: Path) -> None:
        write_archive(path, stamped("policy", FORMAT_VERSION, **self.header()), self.arrays())

    @classmethod
    def from_parts(cls, header: dict[str, Any], arrays: dict[str, Array]) -> "LearnedPolicy":
        origin = {key: value for key, value in header.items() if not key.startswith("format")}
        kind = kind_named(origin.pop("kind"))
        history = whole("history", origin.pop("history"), 0, MAX_HISTORY)
        scenario = Scenario(**origin.pop("scenario"))
        real("validation_objective", origin.get("validation_objective", 1), 0, math.inf)
        layout = kind.layout(scenario, history)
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
        offsets = array("offsets", len(layout.binned_inputs), layout.bins)
        return cls(Actor(layout, layers, offsets), kind.name, history, scenario, origin)


def load_policy(path: PathLike) -> LearnedPolicy:
    """The policy in a training run's folder, or in a policy file. Needs no torch."""
    file = as_path("path", path)
    if not file.exists():
        raise InputError(f"there is no training run at {file}")
    if file.is_dir():
        file = file / POLICY_FILE
        if not file.exists():
            raise InputError(
                f"{file.parent} holds no {POLICY_FILE}: it is not a training run, or one that "
                "has not found a converged policy yet"
            )
    header, arrays = read_archive(file, "policy", FORMAT_VERSION)
    with blaming(file):
        policy = LearnedPolicy.from_parts(header, arrays)
    if file.name == POLICY_FILE and file.with_name(RUN_FILE).exists():
        policy.caveat = _caveat(file.with_name(RUN_FILE))
    return policy


def is_finished(run: dict[str, Any]) -> bool:
    if not isinstance(run["finished"], bool):
        raise ValueError(f"finished must be true or false, got {shown(run['finished'])}")
    return run["finished"]


def _caveat(file: Path) -> str:
    try:
        run = read_json(file, "run", RUN_VERSION)
        with blaming(file):
            finished = is_finished(run)
    except InputError as error:
        return f"its training may be unfinished: {error}"
    return "" if finished else "its training is unfinished: train --resume carries it on"
