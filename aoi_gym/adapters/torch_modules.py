"""Calls a torch module, or takes its weights if every part of it is known to be plain."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from aoi_gym.adapters.inputs import Normaliser, Step
from aoi_gym.networks.mlp import MAX_DEPTH, MAX_WIDTH, Mlp
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.checks import InputError

#: More rows than any stack of frames has steps.
_ODD_ROWS = 1031
_STATE_CURE = (
    "Give as_policy one row's initial_state: zeros of shape (hidden,) for a GRUCell, "
    "(layers, hidden) for a GRU, and a tuple of two such for an LSTM. The module takes "
    "(observations, state) and returns (output, state)"
)


def all_modules(root: nn.Module) -> list[nn.Module]:
    """Some libraries give `modules` another meaning."""
    return [module for _, module in nn.Module.named_modules(root)]


class ModuleCaller:
    """`function` is a module, or a method of one."""

    def __init__(self, function: Callable[..., Any], environment: str) -> None:
        self._function, self._environment = function, environment
        self._module: Any = getattr(function, "__self__", function)
        self._weights = next(self._module.parameters(), torch.zeros(0))
        kinds = (nn.RNNBase, nn.RNNCellBase)
        self._has_scripted_memory = any(
            getattr(each, "original_name", "") in ("RNN", "GRU", "LSTM")
            for each in all_modules(self._module)
        )
        self.is_recurrent = self._has_scripted_memory or any(
            isinstance(each, kinds) for each in all_modules(self._module)
        )

    def __call__(self, inputs: Array, state: Any, *rng: Any) -> Any:
        """`state` is None, a tensor or a tuple of them, with the rows first."""
        extra = rng if state is None else (state, *rng)
        try:
            return self._forward(inputs, *extra)
        except (RuntimeError, ValueError, IndexError, TypeError, AttributeError) as error:
            if self.is_recurrent or state is not None:
                raise InputError(
                    f"the module cannot take observations of shape {inputs.shape} with "
                    f"{_described(state)}: {error}. {_STATE_CURE}"
                ) from error
            if not isinstance(error, RuntimeError):
                raise
            raise InputError(
                f"the module cannot take observations of {self._environment}, which have shape "
                f"{inputs.shape}: {error}. Give as_policy the env_id of its training"
            ) from error

    def as_tensor(self, array: Array) -> Tensor:
        return torch.as_tensor(array).to(self._weights)

    def takes_layers_first(self, row: Array, state: list[Array], as_tuple: bool, *rng: Any) -> bool:
        """Whether it wants (layers, rows, hidden), as torch's GRU and LSTM do. From one row."""
        if not self.is_recurrent or any(part.ndim != 2 for part in state):
            return False
        rows = 2 + max(len(part) for part in state)  # unlike any number of layers
        parts = tuple(self.as_tensor(part[None].repeat(rows, axis=0)) for part in state)
        try:
            self._forward(row[None].repeat(rows, axis=0), parts if as_tuple else parts[0], *rng)
        except RuntimeError:
            return True
        return False

    def refuse_mixing_rows(self, row: Array, *rng: Any) -> None:
        """Given a batch and no state, torch's GRU and LSTM take the users for steps in time."""
        if self._has_scripted_memory:  # which takes no hook to watch it with
            raise InputError(f"the TorchScript module has a recurrent layer. {_STATE_CURE}")
        handles = [
            each.register_forward_pre_hook(_refuse_sequence_of_rows)
            for each in all_modules(self._module)
            if isinstance(each, nn.RNNBase)
        ]
        try:
            self(row[None].repeat(_ODD_ROWS, axis=0), None, *rng)
        finally:
            for handle in handles:
                handle.remove()

    def _forward(self, inputs: Array, *extra: Any) -> Any:
        with torch.no_grad():
            try:
                return self._function(self.as_tensor(inputs), *extra)
            except TypeError:  # it makes its own tensor
                return self._function(inputs, *extra)


def _refuse_sequence_of_rows(layer: Any, arguments: tuple[Any, ...]) -> None:
    sequence = arguments[0]
    if isinstance(sequence, Tensor):
        time_axis = 1 if sequence.ndim == 3 and layer.batch_first else 0
        if sequence.shape[time_axis] == _ODD_ROWS:
            raise RuntimeError(f"its {type(layer).__name__} reads the users as steps in time")


def _described(state: Any) -> str:
    if state is None:
        return "no state"
    parts = state if isinstance(state, tuple) else (state,)
    return f"a state of shape {[tuple(part.shape) for part in parts]}"


Layer = tuple[Features, Features]

#: A normaliser's clip becomes a pair of ReLUs, which lose precision as it grows.
_WIDEST_CLIP = 100


def is_untouched(root: nn.Module) -> bool:
    """Whether it does what its classes say: no hooks, and no method replaced on an object."""
    everywhere = vars(nn.modules.module)
    if everywhere["_global_forward_hooks"] or everywhere["_global_forward_pre_hooks"]:
        return False
    for module in all_modules(root):
        is_patched = any(callable(getattr(type(module), name, None)) for name in vars(module))
        if is_patched or module._forward_hooks or module._forward_pre_hooks:
            return False
    return True


def plain_mlp(modules: list[Any], steps: list[Step]) -> Mlp | None:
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
    if len(layers) > MAX_DEPTH or max(max(weights.shape) for weights, _ in layers) > MAX_WIDTH:
        return None
    return Mlp(layers, tuple(np.flatnonzero(is_relu).tolist()))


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
