"""The way from a `View` to an agent's observation, and from its action to who transmits."""

import copy
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from aoi_gym.adapters.inputs import Step
from aoi_gym.envs import single
from aoi_gym.envs.central_tasks import markov_rates, scheduled_users
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.observing import observe
from aoi_gym.policies.protocol import Plan, Policy, View
from aoi_gym.policies.surroundings import evaluation_mode
from aoi_gym.policies.table import markov_plan
from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.decisions import whole_numbers


class Setting(NamedTuple):
    """The environment that an agent acts in, apart from its scenario."""

    name: str
    feedback: str
    history: int

    def spaces(self, scenario: Scenario) -> tuple[Space[Any], Space[Any]]:
        own = {"feedback": self.feedback, "history": self.history} if self.name == "User" else {}
        task = getattr(single, f"{self.name}Env").task_type(None, **vars(scenario), **own)
        return task.observation_space, task.action_space

    def __str__(self) -> str:
        own = f" (feedback={self.feedback!r}, history={self.history})"
        return f"AoI/{self.name}-v0{own if self.name == 'User' else ''}"


class AgentPolicy(Policy):
    """`first_state` holds arrays, each with what one row remembers at its start."""

    depends_on_cost = False
    is_trained_agent = True

    def __init__(self, setting: Setting, steps: list[Step], first_state: list[Array]) -> None:
        self._setting, self.feedback, self.history = setting, setting.feedback, setting.history
        self._steps, self._first_state = steps, first_state
        self.memoryless = not first_state and not any(step.remembers for step in steps)
        self._memory: dict[Any, Any] = {}

    def __deepcopy__(self, memo: dict[int, Any]) -> "AgentPolicy":
        """The agent is shared: it may be large, and it is only read."""
        twin = copy.copy(self)
        twin._memory = copy.deepcopy(self._memory, memo)
        return twin

    def plan(self, scenario: Scenario) -> Plan:
        if self._setting.name != "Markov":
            return Plan(self)
        own, rng = copy.deepcopy(self), np.random.default_rng(0)
        with evaluation_mode(self):
            action = own._respond(np.ones((1, 1), np.float32), np.ones(1, np.bool_), scenario, rng)
        r, s = markov_rates(action, (1, 2))[0]
        return markov_plan(scenario, float(r), float(s))

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._memory = {}

    def act(self, view: View, rng: np.random.Generator) -> Any:
        observations = observe(view)
        fresh = getattr(view, "fresh", np.full(len(observations), not self._memory))
        actions = self._respond(observations, fresh, view.scenario, rng)
        if self._setting.name == "User":
            return actions[:, 0] if np.shape(actions) == (len(fresh), 1) else actions
        rows, clusters, size = view.age.shape
        if self._setting.name == "Scheduler":
            sending = scheduled_users("the agent's actions", actions, view.scenario, (rows,))
            return sending.reshape(view.age.shape)
        decisions = whole_numbers("the agent's actions", actions, (rows, clusters * size), 0, 1)
        return decisions.reshape(view.age.shape)

    def _respond(
        self, observations: Features, fresh: Array, scenario: Scenario, rng: np.random.Generator
    ) -> Any:
        inputs = self._inputs(observations, fresh)
        state = self._memory.get("state") or [
            np.repeat(first[None], len(fresh), axis=0) for first in self._first_state
        ]
        for rows, first in zip(state, self._first_state, strict=True):
            rows[fresh] = first
        actions, state = self._actions(inputs, observations, state, scenario, rng)
        if state:
            self._memory["state"] = state
        return actions

    def _inputs(self, observations: Features, fresh: Array) -> Array:
        for place, step in enumerate(self._steps):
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
