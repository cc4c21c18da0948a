"""The torch actor and critic, in the form that stable-baselines3's PPO drives."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.learned.policy_config import PolicyConfig, starting_probability
from aoi_gym.learned.policy_file import actor_sizes
from aoi_gym.networks.mlp import Mlp
from aoi_gym.support.arrays import Features

_CRITIC_WIDTH = 32
_TINY = 1e-30


class _InPlaceTanh(torch.autograd.Function):
    """By the sigmoid, which is several times as fast as torch.tanh on some processors."""

    @staticmethod
    def forward(context: Any, values: Tensor) -> Tensor:
        context.mark_dirty(values)
        context.save_for_backward(values.mul_(2).sigmoid_().mul_(2).sub_(1))
        return values

    @staticmethod
    def backward(context: Any, gradient: Tensor) -> Any:
        return torch.ops.aten.tanh_backward(gradient, *context.saved_tensors)


class _Tanh(nn.Module):
    def forward(self, values: Tensor) -> Any:
        return _InPlaceTanh.apply(values)  # type: ignore[no-untyped-call]


def _network(inputs: int, width: int, outputs: int, last_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
    for layer, gain in zip(layers, (math.sqrt(2), math.sqrt(2), last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], _Tanh(), layers[1], _Tanh(), layers[2])


class ActorCritic(BasePolicy):
    """An observation has the actor's inputs and the critic's own. The rollout samples the actions.

    Three more columns hold the sample's weight, a shift of its logits and the ceiling of its
    probability of sending.
    """

    def __init__(
        self,
        observation_space: Any,
        action_space: Any,
        *_: Any,
        settings: TrainingSettings,
        config: PolicyConfig,
        **__: Any,
    ) -> None:
        super().__init__(observation_space, action_space)
        self._seen = observation_space.shape[0]
        (self._inputs, choices) = actor_sizes(settings.kind, config)
        self.actor = _network(self._inputs, settings.width, choices, 0.01)
        self.critic = _network(self._seen, _CRITIC_WIDTH, 1, 1.0)
        probability = min(starting_probability(settings.scenario), 0.9)
        logit = math.log(probability / (1 - probability) / choices) - config.shift(
            settings.scenario
        )
        last = _linear_layers(self.actor)[-1]
        last.bias.data[:] = logit
        self.skip = nn.Parameter(torch.zeros(self._inputs * settings.has_skip))
        if settings.has_skip:  # it starts with that alone, which is quick to search
            nn.init.zeros_(last.weight)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, fused=True)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        """Written out, as torch's distributions cost more than these small networks do."""
        inputs = observations[:, : self._inputs]
        (weights, shifts, ceilings) = observations[:, self._seen :].T
        shifts = shifts - ceilings.log() + (inputs @ self.skip if len(self.skip) else 0)
        logits = nn.functional.pad(self.actor(inputs).T + shifts, (0, 0, 1, 0))  # silence is first
        probabilities = ceilings * logits.softmax(dim=0)
        probabilities = torch.cat([probabilities[:1] + 1 - ceilings, probabilities[1:]])
        logs = (probabilities + _TINY).log()
        entropy = -weights * (probabilities * logs).sum(dim=0)
        return self.critic(observations[:, : self._seen]), logs.gather(0, actions[None])[0], entropy

    def values(self, observations: Features) -> Features:
        with torch.no_grad():
            return _array(self.critic(torch.from_numpy(observations)[:, : self._seen])[:, 0])  # type: ignore[no-any-return]

    def export_actor(self) -> Mlp:
        layers = [
            (_array(layer.weight.T), _array(layer.bias)) for layer in _linear_layers(self.actor)
        ]
        return Mlp(layers, (), _array(self.skip))

    def adopt(self, actor: Mlp) -> None:
        """Takes the parts that a direct search changes."""
        last, (weights, biases) = _linear_layers(self.actor)[-1], actor.layers[-1]
        last.weight.data.copy_(torch.from_numpy(weights.T))
        last.bias.data.copy_(torch.from_numpy(biases))
        self.skip.data.copy_(torch.from_numpy(actor.skip))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        raise NotImplementedError


def _linear_layers(network: nn.Sequential) -> list[nn.Linear]:
    return [layer for layer in network if isinstance(layer, nn.Linear)]


def _array(tensor: Tensor) -> Any:
    return np.array(tensor.detach().numpy(), order="C")
