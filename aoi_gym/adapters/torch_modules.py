"""Calls a torch module on a batch of rows, with its recurrent state if it has one."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn

from aoi_gym.support.arrays import Array
from aoi_gym.support.errors import InputError

#: More rows than any stack of frames has steps.
_ODD_ROWS = 1031
_STATE_CURE = (
    "Give as_policy one row's initial_state: zeros of shape (hidden,) for a GRUCell, "
    "(layers, hidden) for a GRU, and a tuple of two such for an LSTM. The module takes "
    "(observations, state) and returns (output, state)"
)


class ModuleCaller:
    """`function` is a module, or a method of one."""

    def __init__(self, function: Callable[..., Any], environment: str) -> None:
        self._function, self._environment = function, environment
        self._module: Any = getattr(function, "__self__", function)
        self._weights = next(self._module.parameters(), torch.zeros(0))
        kinds = (nn.RNNBase, nn.RNNCellBase)
        self._has_scripted_memory = any(
            getattr(each, "original_name", "") in ("RNN", "GRU", "LSTM")
            for each in self._module.modules()
        )
        self.is_recurrent = self._has_scripted_memory or any(
            isinstance(each, kinds) for each in self._module.modules()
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
            for each in self._module.modules()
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
