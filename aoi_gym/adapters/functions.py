"""A function or a torch module as a policy."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import expit, softmax

from aoi_gym.adapters.acting import AgentPolicy, sample_choices
from aoi_gym.adapters.inputs import Step
from aoi_gym.adapters.interface import Interface
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.checks import InputError, choice

_OUTPUTS = ("actions", "logits", "probabilities", "values")


class FunctionPolicy(AgentPolicy):
    def __init__(
        self,
        function: Callable[..., Any],
        interface: Interface,
        steps: list[Step],
        batched: bool,
        output: str | None,
        initial_state: Any,
    ) -> None:
        self._state_is_tuple = isinstance(initial_state, tuple)
        parts = () if initial_state is None else self._parts(initial_state)
        super().__init__(interface, steps, [_floats(_plain(part)) for part in parts])
        self._function, self._batched = function, batched
        allowed = _OUTPUTS[:1] if interface.name == "Markov" else _OUTPUTS
        self._output = choice(f"output for {interface}", output or "actions", allowed)
        self._state_is_torch = [_is_torch(part, "Tensor") for part in parts]
        self._module = None
        if _is_torch(getattr(function, "__self__", function), "nn", "Module"):
            from aoi_gym.adapters.torch_modules import ModuleCaller

            self._module = ModuleCaller(function, str(interface))
            self.network = getattr(function, "__self__", function)
        self._takes_rng = _required_arguments(function) >= 2 + bool(parts)

    def _actions(
        self,
        inputs: Array,
        observations: Features,
        state: list[Array],
        scenario: Scenario,
        rng: np.random.Generator,
    ) -> tuple[Any, list[Array]]:
        if self._batched and self._module is not None and self._module.is_recurrent:
            answer, *following = self._call_recurrent(inputs, state, rng)
        elif self._batched:
            answer, *following = self._call(inputs, state, rng)
        else:
            calls = [self._call(row, own, rng) for row, *own in zip(inputs, *state, strict=True)]
            answer, *following = map(np.array, zip(*calls, strict=True))
        if answer.shape[:1] != (len(inputs),):
            raise InputError(
                f"the function got {len(inputs)} observations and returned shape "
                f"{answer.shape}. If it takes one at a time, pass batched=False"
            )
        if [part.shape for part in following] != [part.shape for part in state]:
            raise InputError(
                f"the function got a state of shape {[part.shape for part in state]} and returned "
                f"{[part.shape for part in following]}: the rows must come first in both"
            )
        return self._decoded(answer, scenario, rng), [_floats(part) for part in following]

    def _layers(self) -> list[Any] | None:
        is_plain = self._batched and not (self._first_state or self._takes_rng)
        if is_plain and self._output == "logits" and _is_torch(self._function, "nn", "Module"):
            return [self._function]
        return None

    def _call_recurrent(
        self, inputs: Array, state: list[Array], rng: np.random.Generator
    ) -> list[Array]:
        """`_call`, with the state's axes in the order that the module takes."""
        assert self._module is not None
        if "layers first" not in self._memory:
            spare_rng = [np.random.default_rng(0)] if self._takes_rng else []
            if not state:
                self._module.refuse_mixing_rows(inputs[0], *spare_rng)
            self._memory["layers first"] = bool(state) and self._module.takes_layers_first(
                inputs[0], self._first_state, self._state_is_tuple, *spare_rng
            )
        if not self._memory["layers first"]:
            return self._call(inputs, state, rng)
        swapped = [np.ascontiguousarray(part.swapaxes(0, 1)) for part in state]
        answer, *following = self._call(inputs, swapped, rng)
        return [answer, *(part.swapaxes(0, 1) for part in following)]

    def _call(self, inputs: Array, state: list[Array], rng: np.random.Generator) -> list[Array]:
        """The answer, and then the parts of the next state."""
        parts = [
            self._given(part, was_tensor)
            for part, was_tensor in zip(state, self._state_is_torch, strict=True)
        ]
        states: list[Any] = [tuple(parts)] if self._state_is_tuple else parts
        generator = [rng] if self._takes_rng else []
        if self._module is None:
            answer = self._function(inputs, *states, *generator)
        else:
            answer = self._module(inputs, states[0] if states else None, *generator)
        if not state:
            return [_plain(answer)]
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError("with initial_state, the function must return (actions, state)")
        return [_plain(answer[0]), *map(_plain, self._parts(answer[1]))]

    def _given(self, part: Array, was_tensor: bool) -> Any:
        """A part of the state, as the kind of array that the agent takes."""
        if self._module is not None and self._module.is_recurrent:
            return self._module.as_tensor(part)
        return _tensor(part) if was_tensor else part

    def _decoded(self, answer: Array, scenario: Scenario, rng: np.random.Generator) -> Array:
        name, rows = self.interface.name, len(answer)
        if self._output == "actions":
            if name != "Markov" and answer.dtype.kind == "f" and (answer % 1 > 0).any():
                raise InputError(
                    "the agent returned fractions, which are no actions. Tell as_policy what they "
                    'are, with output="logits", "probabilities" or "values"'
                )
            return answer
        shape, options = self.action_sizes(scenario)
        width, rest = divmod(answer[0].size, int(np.prod(shape)))
        is_coin = options == 2 or (
            not self.interface.is_ranked and self.interface.name != "Scheduler"
        )
        widths = (options, 1, 2) if is_coin else (options,)  # a coin leaves any choice to chance
        if rest or width not in widths or np.isnan(answer).any():
            raise InputError(
                f"the {self._output} for {self.interface} must be numbers of shape "
                f"{(rows, *shape, options)} with no NaN, got shape {answer.shape}"
            )
        scores = answer.astype(np.float64).reshape(rows, *shape, width)
        kind = np.int64 if width == options else np.bool_
        if self._output == "values":
            return (scores.argmax(axis=-1) if width > 1 else scores[..., 0] > 0).astype(kind)
        if self._output == "logits":
            scores = softmax(scores, axis=-1) if width > 1 else expit(scores)
        elif (
            scores.min() < 0
            or scores.max() > 1
            or (width > 1 and np.ptp(np.append(scores.sum(-1), 1)) > 1e-3)
        ):
            raise InputError('these are no probabilities; were they meant as output="logits"?')
        return (
            sample_choices(scores, rng).astype(kind)
            if width > 1
            else rng.random(scores.shape[:-1]) < scores[..., 0]
        )

    def _parts(self, state: Any) -> tuple[Any, ...]:
        return tuple(state) if self._state_is_tuple else (state,)


def _required_arguments(function: Any) -> int:
    if _is_torch(function, "jit", "ScriptModule"):  # it has no signature, and takes no generator
        return 1
    called = function.forward if _is_torch(function, "nn", "Module") else function
    parameters = inspect.signature(called).parameters.values()
    return sum(
        each.default is each.empty and each.kind < each.VAR_POSITIONAL for each in parameters
    )


def _is_torch(value: Any, *kind: str) -> bool:
    """Without importing torch, which a core install lacks."""
    found: Any = sys.modules.get("torch")
    for name in kind:
        found = getattr(found, name, None)
    return found is not None and isinstance(value, found)


def _tensor(array: Array) -> Any:
    return sys.modules["torch"].as_tensor(array)


def _floats(array: Array) -> Array:
    """A private copy. A state that starts at a whole 0 must not round what comes later."""
    return array.astype(array.dtype if array.dtype.kind == "f" else np.float64)


def _plain(answer: Any) -> Array:
    if _is_torch(answer, "distributions", "Distribution"):
        answer = answer.sample()
    if _is_torch(answer, "Tensor"):
        is_short = answer.dtype == sys.modules["torch"].bfloat16  # which NumPy lacks
        answer = (answer.float() if is_short else answer).detach().cpu().numpy()
    if isinstance(answer, tuple) and len(answer) > 1 and np.ndim(_plain(answer[0])):
        raise InputError(
            f"the agent returned {len(answer)} things. Give as_policy a function that returns "
            "the actions alone, or an initial_state if the second is a state"
        )
    return np.asarray(answer)
