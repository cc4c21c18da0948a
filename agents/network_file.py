"""Another library's plain network as a file of ours, which can be shared without a pickle."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from aoi_gym.adapters.acting import AgentPolicy
from aoi_gym.adapters.as_policy import as_policy
from aoi_gym.adapters.interface import CLUSTER_ROWS, Interface
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.actor import Actor, Layout
from aoi_gym.networks.forward import MAX_DEPTH, MAX_WIDTH
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import choice, whole
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_path, writable_folder
from aoi_gym.support.formats import (
    damage_reported,
    name_with_digest,
    read_archive,
    stamped,
    write_archive,
)

FORMAT = "network"


class SavedNetwork(AgentPolicy):
    is_self_contained, is_trained_agent = True, False

    def __init__(self, actor: Actor, interface: Interface, file: str) -> None:
        super().__init__(interface, [], [])
        self._actor, self._file = actor, file

    def plain_actor(self) -> Actor:
        return self._actor

    def _settled(self, scenario: Scenario) -> Plan:
        plan = super()._settled(scenario)
        if plan.policy is self:
            raise InputError(
                f"the network has {self._actor.layout.inputs} inputs and "
                f"{self._actor.layout.outputs} outputs, which do not fit {self._interface} with "
                f"{scenario}"
            )
        return replace(plan, file=self._file)


def save_policy(agent: Any, path: PathLike) -> None:
    """Save a plain network from another library, in a file that needs no torch and no pickle.

    `load_policy` opens it, and its path is a policy for `evaluate` and `aoi-gym bench -p`. It keeps
    the observation's settings, the scenario of training and any normaliser.

    Args:
        agent: What `as_policy` returned, or a model that it takes with no further argument.
        path: The file to write. Its name must end in ".npz".

    Raises:
        InputError: If the agent is not linear layers with tanh or ReLU between them, acting for
            one user or on the ranked rows.

    Examples:
        >>> import torch
        >>> import aoi_gym
        >>> policy = aoi_gym.as_policy(torch.nn.Linear(4, 2), feedback="ack", output="logits")
        >>> aoi_gym.agents.save_policy(policy, "agent.npz")
        >>> aoi_gym.agents.load_policy("agent.npz").feedback
        'ack'
    """
    file = as_path("path", path)
    if file.suffix != ".npz":
        raise InputError(f"path must end in .npz, got {str(file)!r}")
    policy = agent if isinstance(agent, Policy) else as_policy(agent)
    if not isinstance(policy, AgentPolicy) or (actor := policy.plain_actor()) is None:
        raise InputError(
            "only another library's plain network can be saved: linear layers with tanh or ReLU "
            'between them, no frame stack, and output="logits" for one user or the ranked rows'
        )
    header = stamped(
        FORMAT,
        acts_for=policy._interface.name,
        settings=policy._interface.arguments(),
        scenario=policy.trained_in and policy.trained_in.to_dict(),
        layers=len(actor.layers),
        relu_layers=list(actor.relu_layers),
    )
    arrays: dict[str, Array] = {}
    for place, (weights, biases) in enumerate(actor.layers):
        arrays |= {f"weights{place}": weights, f"biases{place}": biases}
    if not all(np.isfinite(each).all() for each in arrays.values()):
        raise InputError("the network has weights that are not finite")
    write_archive(writable_folder(file.parent) / file.name, header, arrays)


def load_network(file: Path) -> SavedNetwork:
    header, arrays = read_archive(file, FORMAT)
    with damage_reported(file):
        name = choice("acts_for", header["acts_for"], ("User", CLUSTER_ROWS))
        interface = Interface.asked_for(name, header["settings"], may_be_rows=False)
        network = SavedNetwork(_actor(header, arrays), interface, name_with_digest(file))
        network.trained_in = header["scenario"] and Scenario.from_dict(header["scenario"])
    return network


def _actor(header: dict[str, Any], arrays: dict[str, Array]) -> Actor:
    """Kernels trust their input, so every shape is checked."""
    depth = whole("layers", header["layers"], 1, MAX_DEPTH + 1)
    inputs = width = whole("inputs", len(arrays["weights0"]), 1, MAX_WIDTH)
    layers = []
    for place in range(depth):
        weights, biases = arrays[f"weights{place}"], arrays[f"biases{place}"]
        if biases.ndim != 1 or weights.shape != (width, len(biases)):
            raise ValueError(f"layer {place} has the shapes {weights.shape} and {biases.shape}")
        width = whole("width", len(biases), 1, MAX_WIDTH)
        layers.append((weights.astype(np.float32), biases.astype(np.float32)))
    relu_layers = tuple(whole("relu layer", x, 0, depth - 2) for x in header["relu_layers"])
    return Actor(Layout(inputs, width), layers, np.zeros((0, 0), np.float32), relu_layers)
