"""A trained policy on disk: the format of a run's `policy.npz` and of the shipped policies."""

import hashlib
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.agents.actor import LEVEL_OF_KIND, Actor, Layout, actor_plan
from aoi_gym.agents.archive import read_archive, write_archive
from aoi_gym.arrays import Array
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import choice, whole
from aoi_gym.errors import InputError
from aoi_gym.files import PathLike, as_path, blaming, stamped
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.scenario import Scenario

POLICY_FILE = "policy.npz"
FORMAT_VERSION = 1


class LearnedPolicy(Policy):
    """An actor with the scenario it was trained for. `origin` tells how it was made."""

    def __init__(
        self, actor: Actor, kind: str, history: int, scenario: Scenario, origin: dict[str, Any]
    ) -> None:
        self.actor, self.kind, self.history = actor, kind, history
        self.scenario, self.origin, self.feedback = scenario, origin, LEVEL_OF_KIND[kind]

    @property
    def digest(self) -> str:
        weights = b"".join(array.tobytes() for array in self.arrays().values())
        return hashlib.sha256(f"{self.kind} {self.scenario}".encode() + weights).hexdigest()

    def plan(self, scenario: Scenario) -> Plan:
        trained = self.scenario
        if replace(scenario, w=trained.w, z=trained.z, erasure=trained.erasure) != trained:
            raise InputError(
                f"this policy was trained for {trained} and does not fit {scenario}: "
                f"use -N {trained.cluster_size} -C {trained.n_clusters}"
            )
        plan = actor_plan(self.actor, self.kind, self.history, scenario)
        return plan if scenario == trained else replace(plan, note=f"trained for {trained}")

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
        kind = choice("kind", origin.pop("kind"), LEVEL_OF_KIND)
        history = whole("history", origin.pop("history"), 0, MAX_HISTORY)
        scenario = Scenario(**origin.pop("scenario"))
        layout = Layout.of(kind, scenario, history)
        width = len(arrays["biases0"])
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
        return cls(Actor(layout, layers, offsets), kind, history, scenario, origin)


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
        return LearnedPolicy.from_parts(header, arrays)
