"""The torch actor and critic, in the form that stable-baselines3's PPO drives."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.training import heads
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.networks.actor import Actor, Layout

_CRITIC_WIDTH = 32
# Each offset is met far less often than a shared weight, so it takes larger steps.
_OFFSET_GAIN = 2.0
_STARTING_SPREAD = 0.25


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
    """The actor reads only the first `layout.inputs` columns; the critic reads them all.

    Where single users act, three more columns hold the sample's weight, a shift of its logit and
    the ceiling of its probability.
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
        self._head, self._seen = getattr(heads, settings.learner.head), observation_space.shape[0]
        self.layout = layout = settings.learner.layout(config)
        self.actor = _network(layout.inputs, settings.width, layout.outputs, 0.01)
        self.critic = _network(self._seen, _CRITIC_WIDTH, 1, 1.0)
        self.offsets = nn.Parameter(torch.zeros(len(layout.binned_inputs), layout.bins))
        self.log_spread = nn.Parameter(torch.full((2,), math.log(_STARTING_SPREAD)))
        _linear_layers(self.actor)[-1].bias.data[0] = settings.learner.starting_logit(config)
        self.shortcut = None
        if settings.has_shortcut:  # it starts with that alone, which is quick to search
            self.shortcut = nn.Parameter(torch.zeros(layout.inputs))
            nn.init.zeros_(_linear_layers(self.actor)[-1].weight)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, fused=True)

    def outputs(self, observations: Tensor) -> Tensor:
        values: Tensor = self.actor(observations[:, : self.layout.inputs])
        if self.shortcut is not None:
            values = values + (observations[:, : self.layout.inputs] @ self.shortcut)[:, None]
        for offsets, column in zip(self.offsets, self.layout.binned_inputs, strict=True):
            bins = (observations[:, column] + 1) * self.layout.bins_per_unit + 0.5
            values = values + (_OFFSET_GAIN * offsets).gather(0, bins.long())[:, None]
        return values

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        head = self._head_for(observations)
        actions = head.sample()
        return actions, self.predict_values(observations), head.log_probability(actions)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        head = self._head_for(observations)
        return self.predict_values(observations), head.log_probability(actions), head.entropy()

    def predict_values(self, observations: Tensor) -> Tensor:
        values: Tensor = self.critic(observations[:, : self._seen])
        return values

    def export_actor(self) -> Actor:
        actor = Actor(self.layout, _arrays(self.actor), _array(_OFFSET_GAIN * self.offsets))
        return actor if self.shortcut is None else replace(actor, shortcut=_array(self.shortcut))

    def adopt(self, actor: Actor) -> None:
        """Takes the parts that a direct search changes."""
        last, (weights, biases) = _linear_layers(self.actor)[-1], actor.layers[-1]
        assert self.shortcut is not None
        last.weight.data.copy_(torch.from_numpy(weights.T))
        last.bias.data.copy_(torch.from_numpy(biases))
        self.shortcut.data.copy_(torch.from_numpy(actor.shortcut))

    def export_critic(self) -> Actor:
        return Actor(Layout(self._seen, 1), _arrays(self.critic), np.zeros((0, 0), np.float32))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation)[0]

    def _head_for(self, observations: Tensor) -> Any:
        return self._head(
            self.outputs(observations), self.log_spread, observations[:, self._seen :]
        )


def _linear_layers(network: nn.Sequential) -> list[nn.Linear]:
    return [layer for layer in network if isinstance(layer, nn.Linear)]


def _arrays(network: nn.Sequential) -> list[tuple[Any, Any]]:
    return [(_array(layer.weight.T), _array(layer.bias)) for layer in _linear_layers(network)]


def _array(tensor: Tensor) -> Any:
    return np.array(tensor.detach().numpy(), order="C")
