"""Takes the weights of a feed-forward network, if every part of it is known to be plain."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from torch import nn

from aoi_gym.adapters.inputs import Normaliser, Step
from aoi_gym.networks.actor import Actor, Layout
from aoi_gym.networks.forward import MAX_DEPTH, MAX_WIDTH
from aoi_gym.support.arrays import Features

Layer = tuple[Features, Features]

#: A normaliser's clip becomes a pair of ReLUs, which lose precision as it grows.
_WIDEST_CLIP = 100


def is_untouched(root: nn.Module) -> bool:
    """Whether it does what its classes say: no hooks, and no method replaced on an object."""
    everywhere = vars(nn.modules.module)
    if everywhere["_global_forward_hooks"] or everywhere["_global_forward_pre_hooks"]:
        return False
    for module in root.modules():
        is_patched = any(callable(getattr(type(module), name, None)) for name in vars(module))
        if is_patched or module._forward_hooks or module._forward_pre_hooks:
            return False
    return True


def plain_actor(modules: list[Any], steps: list[Step]) -> Actor | None:
    """Of linear layers, with a tanh or a ReLU between each two. None if torch must play it."""
    if not all(map(is_untouched, modules)):
        return None
    leaves = [leaf for module in modules for leaf in _leaves(module)]
    linear, between = leaves[::2], leaves[1::2]
    if len(linear) != len(between) + 1 or not all(map(_is_plain_linear, linear)):
        return None
    if any(type(each) not in (nn.Tanh, nn.ReLU) for each in between):
        return None
    layers = [_arrays(each) for each in linear]
    is_relu = [type(each) is nn.ReLU for each in between]
    for step in reversed(steps):
        if not isinstance(step, Normaliser) or step.clip > _WIDEST_CLIP:
            return None
        if step.moments.mean.shape != layers[0][0].shape[:1]:
            return None
        layers[:1], is_relu = _normalising(step, layers[0]), [True, *is_relu]
    if len(is_relu) > MAX_DEPTH or max(max(weights.shape) for weights, _ in layers) > MAX_WIDTH:
        return None
    layout = Layout(len(layers[0][0]), len(layers[-1][1]))
    relu_layers = tuple(np.flatnonzero(is_relu).tolist())
    return Actor(layout, layers, np.zeros((0, 0), np.float32), relu_layers)


def _leaves(module: Any) -> Iterator[Any]:
    if type(module) is nn.Sequential:
        for part in module._modules.values():  # `children` would skip an activation used twice
            yield from _leaves(part)
    elif type(module) is nn.Flatten and (module.start_dim, module.end_dim) == (1, -1):
        return
    elif type(module) not in (nn.Identity, nn.Dropout):
        yield module


def _is_plain_linear(module: Any) -> bool:
    return type(module) is nn.Linear and all(
        type(each) is nn.Parameter and each.dtype in (torch.float32, torch.float64)
        for each in (module.weight, module.bias)
        if each is not None
    )


def _arrays(linear: nn.Linear) -> Layer:
    weights = linear.weight.detach().cpu().float().numpy().T.copy()
    if linear.bias is None:
        return weights, np.zeros(linear.out_features, np.float32)
    return weights, linear.bias.detach().cpu().float().numpy().copy()


def _normalising(normaliser: Normaliser, first: Layer) -> list[Layer]:
    """The first layer with a ReLU layer before it: x within ±c is relu(x + c) − relu(x − c) − c."""
    scale = 1 / np.sqrt(normaliser.moments.var + normaliser.epsilon)
    shift, limit = -normaliser.moments.mean * scale, normaliser.clip
    weights, biases = first
    layers = [
        (np.tile(np.diag(scale), 2), np.append(shift + limit, shift - limit)),
        (np.vstack([weights, -weights]), biases - limit * weights.sum(axis=0)),
    ]
    return [(each.astype(np.float32), bias.astype(np.float32)) for each, bias in layers]
