"""Plays a plain feed-forward network in compiled code, where that gives what torch gives."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import softmax
from torch import nn

from aoi_gym.adapters.inputs import Normaliser, Step
from aoi_gym.adapters.setting import CLUSTER_ROWS, Setting
from aoi_gym.agents.actor import Actor, Layout
from aoi_gym.agents.central_program import CentralNetwork
from aoi_gym.agents.forward import MAX_DEPTH, MAX_WIDTH, compiled_outputs
from aoi_gym.agents.user_program import network_program
from aoi_gym.engine.program import Program
from aoi_gym.model.feature_lists import ObservationSettings
from aoi_gym.model.observations import UserObservation, user_unit
from aoi_gym.model.ranking import input_planes
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Policy
from aoi_gym.support.arrays import Features, Floats

Layer = tuple[Features, Features]

_DO_NOTHING = (nn.Identity, nn.Flatten, nn.Dropout)
_SAMPLED_ROWS, _SAMPLED_SLOTS = 64, 64
#: In a probability. The compiled tanh is within 1e-5 of torch's.
_TOLERANCE = 1e-3


def compiled_network(
    modules: list[Any],
    steps: list[Step],
    probabilities: Callable[[Features], Floats],
    setting: Setting,
    scenario: Scenario,
) -> Policy | None:
    """None unless it agrees with `probabilities`, the agent's own, on sampled observations."""
    if setting.name not in ("User", CLUSTER_ROWS) or (actor := _actor(modules, steps)) is None:
        return None
    observations, choices = _sampled_observations(setting, scenario)
    if actor.layout.inputs != observations.shape[1]:
        return None
    logits = compiled_outputs(actor, observations)
    if actor.layout.outputs == 1:  # the logit of sending
        logits = np.column_stack([np.zeros(len(logits)), logits])
    if logits.shape[1] != choices:
        return None
    if not np.allclose(softmax(logits, axis=1), probabilities(observations), 0, _TOLERANCE):
        return None
    if setting.name == CLUSTER_ROWS:
        return CentralNetwork(actor, input_planes(scenario))
    return PlainNetwork(_with_one_logit(actor), setting.shown)


@dataclass(eq=False)
class PlainNetwork(CompiledPolicy):
    actor: Actor
    shown: ObservationSettings

    def __post_init__(self) -> None:
        self.feedback, self.history = self.shown.level.name, self.shown.history

    def program(self, scenario: Scenario) -> Program:
        features = UserObservation(scenario, self.shown).features
        return network_program(self.actor, features, self.shown, scenario)

    def timescale(self, scenario: Scenario) -> float:
        """Users that keep a slot that worked take some rounds of tries to all find one."""
        return 10 * user_unit(scenario)


def _actor(modules: list[Any], steps: list[Step]) -> Actor | None:
    """Linear layers, with a tanh or a ReLU between each two."""
    leaves = [leaf for module in modules for leaf in _leaves(module)]
    linear, between = leaves[::2], leaves[1::2]
    if len(linear) != len(between) + 1 or any(type(each) is not nn.Linear for each in linear):
        return None
    if any(type(each) not in (nn.Tanh, nn.ReLU) for each in between):
        return None
    layers = [_arrays(each) for each in linear]
    is_relu = [type(each) is nn.ReLU for each in between]
    for step in reversed(steps):
        if not isinstance(step, Normaliser) or step.moments.mean.shape != layers[0][0].shape[:1]:
            return None
        layers[:1], is_relu = _normalising(step, layers[0]), [True, *is_relu]
    if len(is_relu) > MAX_DEPTH or max(max(weights.shape) for weights, _ in layers) > MAX_WIDTH:
        return None
    layout = Layout(len(layers[0][0]), len(layers[-1][1]))
    relu_layers = tuple(np.flatnonzero(is_relu).tolist())
    return Actor(layout, layers, np.zeros((0, 0), np.float32), relu_layers)


def _leaves(module: Any) -> Iterator[Any]:
    if isinstance(module, nn.Sequential):
        for part in module._modules.values():  # `children` would skip an activation used twice
            yield from _leaves(part)
    elif type(module) not in _DO_NOTHING:
        yield module


def _arrays(linear: nn.Linear) -> Layer:
    weights = linear.weight.detach().cpu().float().numpy().T.copy()
    if linear.bias is None:
        return weights, np.zeros(linear.out_features, np.float32)
    return weights, linear.bias.detach().cpu().float().numpy().copy()


def _normalising(normaliser: Normaliser, first: Layer) -> list[Layer]:
    """The first layer with a ReLU layer before it: x within ±c is relu(x + c) − relu(x − c) − c."""
    scale = 1 / np.sqrt(normaliser.moments.var + normaliser.epsilon)
    shift, limit = -normaliser.moments.mean * scale, min(normaliser.clip, 100.0)
    weights, biases = first
    layers = [
        (np.tile(np.diag(scale), 2), np.append(shift + limit, shift - limit)),
        (np.vstack([weights, -weights]), biases - limit * weights.sum(axis=0)),
    ]
    return [(each.astype(np.float32), bias.astype(np.float32)) for each, bias in layers]


def _with_one_logit(actor: Actor) -> Actor:
    if actor.layout.outputs == 1:
        return actor
    *hidden, (weights, biases) = actor.layers
    layers = [*hidden, (np.diff(weights), np.diff(biases))]
    return Actor(Layout(actor.layout.inputs, 1), layers, actor.offsets, actor.relu_layers)


def _sampled_observations(setting: Setting, scenario: Scenario) -> tuple[Features, int]:
    """From calm and jammed starts, under rare and frequent attempts. Also the number of actions."""
    copies = max(_SAMPLED_ROWS // scenario.n_users, 4)
    task, rng = setting.task(scenario, copies, starts="mixed"), np.random.default_rng(0)
    task.reset(rng)
    choices, seen = int(task.action_space.n), []  # type: ignore[attr-defined]
    rates = np.geomspace(0.5 / user_unit(scenario), 0.5, copies).repeat(task.rows_per_copy)
    for _ in range(_SAMPLED_SLOTS):
        observations = task.observe()
        seen.append(observations[rng.integers(len(observations), size=_SAMPLED_ROWS)])
        task.step((rng.random(len(rates)) < rates) * rng.integers(1, choices, len(rates)))
    return np.concatenate(seen), choices
