"""The torch actor and critic, in the form that stable-baselines3's PPO drives."""

import math
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import BasePolicy
from torch import Tensor, nn

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.training import heads
from aoi_gym.agents.training.settings import Settings

_CRITIC_WIDTH = 32
# Each offset is met far less often than a shared weight, so it takes larger steps.
_OFFSET_GAIN = 2.0
_STARTING_SPREAD = 0.25


class _Tanh(nn.Module):
    def forward(self, values: Tensor) -> Tensor:
        """Several times faster than torch.tanh on some processors."""
        return 2 * (2 * values).sigmoid() - 1


def _network(inputs: int, width: int, outputs: int, last_gain: float) -> nn.Sequential:
    layers = [nn.Linear(inputs, width), nn.Linear(width, width), nn.Linear(width, outputs)]
    for layer, gain in zip(layers, (math.sqrt(2), math.sqrt(2), last_gain), strict=True):
        nn.init.orthogonal_(layer.weight, gain)
        nn.init.zeros_(layer.bias)
    return nn.Sequential(layers[0], _Tanh(), layers[1], _Tanh(), layers[2])


class ActorCritic(BasePolicy):
    """The actor reads only the first `layout.inputs` columns; the critic reads them all."""

    def __init__(
        self, observation_space: Any, action_space: Any, *_: Any, settings: Settings, **__: Any
    ) -> None:
        super().__init__(observation_space, action_space)
        self._head = getattr(heads, settings.learner.head)
        self.layout = layout = settings.learner.layout(settings.scenario, settings.history)
        self.actor = _network(layout.inputs, settings.width, layout.outputs, 0.01)
        self.critic = _network(observation_space.shape[0], _CRITIC_WIDTH, 1, 1.0)
        self.offsets = nn.Parameter(torch.zeros(len(layout.binned_inputs), layout.bins))
        self.log_spread = nn.Parameter(torch.full((2,), math.log(_STARTING_SPREAD)))
        self._linear_layers()[-1].bias.data[0] = settings.learner.starting_logit(settings.scenario)
        self.optimizer = torch.optim.Adam(self.parameters(), eps=1e-5, fused=True)

    def outputs(self, observations: Tensor) -> Tensor:
        values: Tensor = self.actor(observations[:, : self.layout.inputs])
        for offsets, column in zip(self.offsets, self.layout.binned_inputs, strict=True):
            bins = (observations[:, column] + 1) * self.layout.bins_per_unit + 0.5
            values = values + (_OFFSET_GAIN * offsets).gather(0, bins.long())[:, None]
        return values

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        head = self._head(self.outputs(observations), self.log_spread)
        actions = head.sample()
        return actions, self.predict_values(observations), head.log_chance(actions)

    def evaluate_actions(self, observations: Tensor, actions: Tensor) -> tuple[Tensor, ...]:
        head = self._head(self.outputs(observations), self.log_spread)
        return self.predict_values(observations), head.log_chance(actions), head.entropy()

    def predict_values(self, observations: Tensor) -> Tensor:
        values: Tensor = self.critic(observations)
        return values

    def export(self) -> Actor:
        def array(tensor: Tensor) -> Any:
            return np.array(tensor.detach().numpy(), order="C")

        layers = [(array(layer.weight.T), array(layer.bias)) for layer in self._linear_layers()]
        return Actor(self.layout, layers, array(_OFFSET_GAIN * self.offsets))

    def _predict(self, observation: Any, deterministic: bool = False) -> Tensor:
        return self.forward(observation)[0]

    def _linear_layers(self) -> list[nn.Linear]:
        return [layer for layer in self.actor if isinstance(layer, nn.Linear)]
