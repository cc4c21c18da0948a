"""The way from a `View` to an agent's observation, and from its action to who transmits."""

import copy
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.adapters.inputs import Step, in_order
from aoi_gym.adapters.interface import CLUSTER_ROWS, Interface
from aoi_gym.envs.central_tasks import markov_rates, scheduled_users
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.actor import Actor
from aoi_gym.policies.observing import RankingObserver, RememberingObserver, observe
from aoi_gym.policies.protocol import Plan, Policy, View, is_of_another_size, trained_for
from aoi_gym.policies.surroundings import evaluation_mode
from aoi_gym.policies.table import markov_plan
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.decisions import whole_numbers


class AgentPolicy(Policy):
    """`first_state` holds arrays, each with what one row remembers at its start."""

    depends_on_cost = False
    is_trained_agent = True
    #: The scenario of its training, if that is known.
    trained_in: Scenario | None = None

    def __init__(self, interface: Interface, steps: list[Step], first_state: list[Array]) -> None:
        self._interface, self._steps, self._first_state = interface, steps, first_state
        self.feedback, self.history = interface.shown.level.name, interface.shown.history
        remembers = interface.is_ranked or interface.shown.needs_memory or first_state
        self.memoryless = not (remembers or any(step.remembers for step in steps))
        self._memory: dict[Any, Any] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "AgentPolicy":
        """The agent is shared: it may be large, and it is only read."""
        twin = copy.copy(self)
        twin._memory = copy.deepcopy(self._memory, memo)
        return twin

    def plan(self, scenario: Scenario) -> Plan:
        plan, trained = self._settled(scenario), self.trained_in
        if trained is None or trained == scenario:
            return plan
        plan, shown = plan.noting(trained_for(trained, scenario)), self._interface.shown
        if not is_of_another_size(trained, scenario) or shown.observation == "open":
            return plan
        period = f", while its period stays {shown.period:g}" if shown.period else ""
        return plan.noting(
            f"it is told N={scenario.cluster_size}, C={scenario.n_clusters}, to which its features "
            f"are scaled{period}; aoi_gym.assuming plays it as it was trained"
        )

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._memory = {}

    def act(self, view: View, rng: np.random.Generator) -> Any:
        if self._interface.is_ranked:
            return self._act_on_ranks(view, rng)
        fresh = getattr(view, "fresh", np.full(len(view.packet_age), not self._memory))
        observations = self._observe(view)
        actions = self._respond(observations, fresh, view.scenario, rng)
        if self._interface.name == "User":
            return actions[:, 0] if np.shape(actions) == (len(fresh), 1) else actions
        rows, clusters, size = view.age.shape
        if self._interface.name == "Scheduler":
            sending = scheduled_users("the agent's actions", actions, view.scenario, (rows,))
            return sending.reshape(view.age.shape)
        decisions = whole_numbers("the agent's actions", actions, (rows, clusters * size), 0, 1)
        return decisions.reshape(view.age.shape)

    def _settled(self, scenario: Scenario) -> Plan:
        if self._interface.name != "Markov":
            return self._with_hint(Plan(self._compiled(scenario) or self))
        own, rng = copy.deepcopy(self), np.random.default_rng(0)
        with evaluation_mode(self):
            action = own._respond(np.ones((1, 1), np.float32), np.ones(1, np.bool_), scenario, rng)
        r, s = markov_rates(action, (1, 2))[0]
        return markov_plan(scenario, float(r), float(s))

    def _observe(self, view: View) -> Features:
        if not self._interface.shown.needs_memory:
            return observe(view)
        if "observer" not in self._memory:
            self._memory["observer"] = RememberingObserver(view, self._interface.shown)
        observations: Features = self._memory["observer"].observe(view)
        return observations

    def _act_on_ranks(self, view: View, rng: np.random.Generator) -> Array:
        observer = self._memory.get("observer") or RankingObserver(view)
        self._memory["observer"] = observer
        rows, fresh = observer.observe(view), view.fresh
        shape: tuple[int, ...] = (len(fresh), view.scenario.n_clusters + 1)
        if self._interface.name == CLUSTER_ROWS:
            fresh, shape = fresh.repeat(shape[1]), (len(rows),)
        actions = self._respond(rows.reshape(len(fresh), -1), fresh, view.scenario, rng)
        if np.shape(actions) == (*shape, 1):
            actions = actions[..., 0]
        most = observer.ranks.choices - 1
        sending: Array = observer.senders(
            whole_numbers("the agent's actions", actions, shape, 0, most)
        )
        return sending

    def _with_hint(self, plan: Plan) -> Plan:
        shown = self._interface.shown
        if not shown.period:
            return plan
        return replace(plan, params={"period": shown.period}, note=shown.hint_note)

    def _compiled(self, scenario: Scenario) -> Policy | None:
        """A policy that plays the same without Python, if the agent is a plain network."""
        actor = self.plain_actor()
        return None if actor is None else self._interface.compiled(actor, scenario)

    def plain_actor(self) -> Actor | None:
        """Its weights, with any normaliser folded in, if it is a plain network."""
        layers = self._layers()
        if layers is None or self._interface.name not in ("User", CLUSTER_ROWS):
            return None
        from aoi_gym.adapters.plain_networks import plain_actor

        return plain_actor(layers, self._steps)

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
        if not self.memoryless:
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
