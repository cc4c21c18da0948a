"""The way from a `View` to an agent's observation, and from its action to who transmits."""

import copy
from typing import Any

import numpy as np

from aoi_gym.adapters.inputs import Step, in_order
from aoi_gym.adapters.interface import Interface
from aoi_gym.compiler.freezing import digest_of
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations.controls import Controls, require_same_inputs
from aoi_gym.policies.global_state import evaluation_mode
from aoi_gym.policies.observing import Observer
from aoi_gym.policies.protocol import Policy, Prepared, View, is_of_another_size, trained_for
from aoi_gym.policies.table import prepared_chain
from aoi_gym.simulators.controllers import markov_rates
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.checks import InputError, whole_numbers


class AgentPolicy(Policy):
    """`first_state` holds arrays, each with what one row remembers at its start."""

    is_trained_agent = True
    #: The scenario of its training, if that is known.
    trained_in: Scenario | None = None
    #: The model or the torch module that it plays, if any.
    network: Any = None

    def __init__(self, interface: Interface, steps: list[Step], first_state: list[Array]) -> None:
        self.interface, self._steps, self._first_state = interface, steps, first_state
        self.feedback, self.history = interface.shown.level.name, interface.shown.history
        self._memory: dict[Any, Any] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "AgentPolicy":
        """The agent is shared: it may be large, and it is only read."""
        twin = copy.copy(self)
        twin._memory = copy.deepcopy(self._memory, memo)
        return twin

    def for_scenario(self, scenario: Scenario) -> Prepared:
        trained = self.trained_in
        if trained and trained.choices not in (1, scenario.choices):
            raise InputError(f"the agent has {trained.choices} choices, unlike in {scenario}")
        if trained and self.interface.kind:
            require_same_inputs(self.interface.kind, trained, scenario)
        prepared = self._prepared(scenario)
        if trained is None or trained == scenario:
            return prepared
        prepared, shown = prepared.noting(trained_for(trained, scenario)), self.interface.shown
        if not is_of_another_size(trained, scenario) or shown.observation == "open":
            return prepared
        period = f", while its period stays {shown.period:g}" if shown.period else ""
        return prepared.noting(
            f"it is told N={scenario.cluster_size}, C={scenario.n_clusters}, to which its features "
            f"are scaled{period}; aoi_gym.assuming plays it as it was trained"
        )

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._memory = {}

    def act(self, view: View, rng: np.random.Generator) -> Any:
        scenario, fresh, interface = view.scenario, view.fresh, self.interface
        if "observer" not in self._memory:
            kind = self.controls(scenario) if interface.kind else interface.shown
            self._memory["observer"] = Observer(kind, scenario, len(fresh), self.trained_in)
            self._memory["actions"] = self.action_sizes(scenario)
        observer = self._memory["observer"]
        observations = observer.observe(view)
        actions = self._respond(
            observations, fresh.repeat(len(observations) // len(fresh)), scenario, rng
        )
        shape, options = self._memory["actions"]
        shape = (len(observations), *shape)
        if np.shape(actions) == (*shape, 1):
            actions = actions[..., 0]
        checked = whole_numbers("the agent's actions", actions, shape, 0, options - 1)
        answer = observer.senders(checked) if interface.kind else checked
        return answer > 0 if options == 2 or np.asarray(actions).dtype == np.bool_ else answer

    def controls(self, scenario: Scenario) -> Controls:
        return Controls.of(self.interface.kind, scenario, self.trained_in)

    def action_sizes(self, scenario: Scenario) -> tuple[tuple[int, ...], int]:
        """The shape of one row's action, and the number of options in each of its places."""
        if not self.interface.kind:
            return (), (self.trained_in or scenario).choices + 1
        controls = self.controls(scenario)
        return controls.action_space.shape or (), controls.options

    def _prepared(self, scenario: Scenario) -> Prepared:
        shown = self.interface.shown
        if self.interface.name == "Markov":
            own, rng = copy.deepcopy(self), np.random.default_rng(0)
            with evaluation_mode(self):
                action = own._respond(
                    np.ones((1, 1), np.float32), np.ones(1, np.bool_), scenario, rng
                )
            r, s = markov_rates(action, (1, 2))[0]
            return prepared_chain(scenario, float(r), float(s))
        if not self.interface.kind:
            shown.features(scenario, self.trained_in)  # which refuses one that the scenario lacks
        mlp = self.plain_mlp()
        compiled = mlp and self.interface.compiled(mlp, scenario, self.trained_in or scenario)
        params = {"period": shown.period} if shown.period else {}
        return Prepared(compiled or self, params, note=shown.hint_note)

    def plain_mlp(self) -> Mlp | None:
        """Its weights, with any normaliser folded in, if it is a plain network."""
        layers = self._layers()
        if layers is None or self.interface.name == "Markov":
            return None
        from aoi_gym.adapters.torch_modules import plain_mlp

        return plain_mlp(layers, self._steps)

    def content_digest(self) -> str | None:
        if (mlp := self.plain_mlp()) is None:
            return None
        return digest_of((mlp.arrays(), str(self.interface), repr(self.trained_in)))

    def _layers(self) -> list[Any] | None:
        """The torch modules that lead from an input to the logits, if it may be as simple."""
        return None

    def _respond(
        self, observations: Features, fresh: Array, scenario: Scenario, rng: np.random.Generator
    ) -> Any:
        inputs = self._inputs(observations, fresh)
        state = self._memory.get("state") or [
            np.repeat(first[None], len(fresh), axis=0) for first in self._first_state
        ]
        for rows, first in zip(state, self._first_state, strict=True):
            rows[fresh] = first
        self._memory["fresh"] = fresh
        actions, state = self._actions(inputs, observations, state, scenario, rng)
        if state:
            self._memory["state"] = state
        return actions

    def _inputs(self, observations: Features, fresh: Array) -> Array:
        for place, step in enumerate(in_order(self._steps, observations.shape[1])):
            observations = step(observations, self._memory.get(place), fresh)
            if step.remembers:
                self._memory[place] = observations.copy()
        return observations

    def _actions(
        self,
        inputs: Array,
        observations: Features,
        state: list[Array],
        scenario: Scenario,
        rng: np.random.Generator,
    ) -> tuple[Any, list[Array]]:
        """The actions and the next state. `inputs` are the observations after every step."""
        raise NotImplementedError


def sample_choices(probabilities: Array, rng: np.random.Generator) -> Array:
    """One index along the last axis, drawn in proportion to `probabilities`."""
    rising = probabilities.cumsum(axis=-1)
    levels = rng.random((*rising.shape[:-1], 1)) * rising[..., -1:]
    choices: Array = (rising[..., :-1] <= levels).sum(axis=-1)
    return choices
