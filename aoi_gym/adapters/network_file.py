"""`save_policy` and `load_policy`: networks as files that can be shared without a pickle."""

from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.adapters.acting import AgentPolicy
from aoi_gym.adapters.as_policy import as_policy
from aoi_gym.adapters.interface import CONTROLLERS, Interface
from aoi_gym.adapters.models import ModelPolicy
from aoi_gym.learned.policy_file import load_learned, policy_file_in
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.mlp import Mlp
from aoi_gym.policies.protocol import Policy, Prepared
from aoi_gym.support.checks import InputError, choice
from aoi_gym.support.files import PathLike, as_path, writable_folder
from aoi_gym.support.formats import (
    damage_reported,
    name_with_digest,
    read_archive,
    stamped,
    write_archive,
)

#: The `kind` of a policy's file that holds another library's network.
EXTERNAL = "external"


class SavedNetwork(AgentPolicy):
    is_self_contained, is_trained_agent = True, False

    def __init__(self, mlp: Mlp, interface: Interface, file: str) -> None:
        super().__init__(interface, [], [])
        self._mlp, self._file = mlp, file

    def plain_mlp(self) -> Mlp:
        return self._mlp

    def _prepared(self, scenario: Scenario) -> Prepared:
        prepared = super()._prepared(scenario)
        if prepared.policy is self:
            raise InputError(
                f"the network has {self._mlp.inputs} inputs and {self._mlp.outputs} outputs, "
                f"which do not fit {self.interface} with {scenario}"
            )
        return replace(prepared, file=self._file)


def save_policy(agent: Any, path: PathLike) -> None:
    """Save a plain network from another library, in a file that needs no torch and no pickle.

    `load_policy` opens it, and its path is a policy for `evaluate` and `aoi-gym bench -p`. It keeps
    the observation's settings, the scenario of training and any normaliser.

    Args:
        agent: What `as_policy` returned, or a model that it takes with no further argument.
        path: The file to write. Its name must end in ".npz".

    Raises:
        InputError: If the agent is not linear layers with tanh or ReLU between them, or
            could not be evaluated in the scenario of its training.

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
    if not isinstance(policy, AgentPolicy) or (mlp := policy.plain_mlp()) is None:
        raise InputError(
            "only another library's plain network can be saved: linear layers with tanh or ReLU "
            'between them, no frame stack, and output="logits"'
        )
    scenario = policy.trained_in
    if scenario or isinstance(policy, ModelPolicy):
        policy.for_scenario(scenario or Scenario())
    if not all(np.isfinite(each).all() for each in mlp.arrays().values()):
        raise InputError("the network has weights that are not finite")
    header = stamped(
        "policy",
        kind=EXTERNAL,
        acts_for=policy.interface.name,
        settings=policy.interface.arguments(),
        scenario=scenario and scenario.to_dict(),
    )
    write_archive(writable_folder(file.parent) / file.name, header, mlp.arrays())


def load_policy(path: PathLike) -> Any:
    """Load a policy that `train` or `save_policy` saved. It needs no torch, and runs no code.

    Args:
        path: A training run's folder, or a policy file.

    Returns:
        The policy. From `train`, its `origin` has the command, the seed and the steps that made it.

    Raises:
        InputError: If there is no policy there, or it is damaged or from a newer release.

    Examples:
        >>> from aoi_gym import agents
        >>> trained = agents.train("short", steps=100_000, validations=1)
        >>> agents.load_policy("short").origin["seed"]
        0
    """
    file = policy_file_in(as_path("path", path))
    header, arrays = read_archive(file, "policy")
    if header.get("kind") != EXTERNAL:
        return load_learned(file)
    with damage_reported(file):
        name = choice("acts_for", header["acts_for"], ("User", *CONTROLLERS))
        interface = Interface.asked_for(name, header["settings"], may_be_rows=False)
        network = SavedNetwork(Mlp.from_arrays(arrays), interface, name_with_digest(file))
        network.trained_in = header["scenario"] and Scenario.from_dict(header["scenario"])
    return network
