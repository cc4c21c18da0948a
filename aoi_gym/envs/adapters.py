"""Turns something that acts in an environment into a policy that can be scored."""

import hashlib
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from aoi_gym.arrays import Array, Features, Floats
from aoi_gym.channel.decisions import whole_numbers
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import choice, shown, whole
from aoi_gym.envs import ENV_NAMES
from aoi_gym.envs.central_tasks import chosen_users, markov_rates
from aoi_gym.envs.observations import (
    CLIP_UNITS,
    central_observations,
    central_space,
    user_observations,
    user_space,
    user_unit,
)
from aoi_gym.envs.user_tasks import USER_LEVELS
from aoi_gym.errors import InputError
from aoi_gym.policies.protocol import Plan, Policy, View
from aoi_gym.policies.table import markov_plan, table_plan
from aoi_gym.scenario import Scenario

_NAME_BY_SPACE = {
    MultiBinary: "Channel",
    MultiDiscrete: "Scheduler",
    Discrete: "User",
    Box: "Markov",
}


def as_policy(
    agent: Any,
    env_id: str | None = None,
    *,
    feedback: str | None = None,
    history: int = 0,
    batched: bool = True,
) -> Policy:
    """A policy for `evaluate` and `bench`, from a stable-baselines3 model or from a function.

    A model's actions are sampled, not its most likely ones; its action space tells `env_id`.
    A function gets a batch of observations of `env_id` (default `AoI/User-v0`), and a NumPy
    generator if it takes a second argument, and returns a batch of actions. With `batched=False`
    it gets one observation at a time. `feedback` and `history` must be those of training.
    """
    is_model = hasattr(agent, "predict") and hasattr(agent, "action_space")
    if not is_model and not callable(agent):
        raise InputError(
            f"agent must be a stable-baselines3 model or a function, got {shown(agent)}"
        )
    name = _NAME_BY_SPACE.get(type(agent.action_space), "User") if is_model else "User"
    if env_id is not None:
        name = ENV_NAMES[choice("env_id", env_id, ENV_NAMES)]
    levels = {"User": USER_LEVELS, "Markov": ("none",)}.get(name, ("central",))
    level = choice(f"feedback for AoI/{name}-v0", feedback or levels[0], levels)
    history = whole("history", history, 0, MAX_HISTORY if name == "User" else 0)
    if is_model:
        return ModelPolicy(agent, name, level, history)
    return FunctionPolicy(agent, name, level, history, batched)


def observations_of(view: View, feedback: str) -> Features:
    if feedback == "central":
        return central_observations(view.scenario, view.age, view.passive_age)
    ages = view.age if feedback == "ack" else None
    return user_observations(view.scenario, view.since_attempt, view.gaps, ages)


def observations_by_k(scenario: Scenario) -> Features:
    """Every observation that a `none` user without history can have, for k = 1, 2, …"""
    since_attempt = np.arange(1, CLIP_UNITS * user_unit(scenario) + 1)
    no_gaps = np.empty((len(since_attempt), 0), dtype=np.int64)
    return user_observations(scenario, since_attempt, no_gaps, None)


def sample_choices(chances: Array, rng: np.random.Generator) -> Array:
    """One index along the last axis, drawn in proportion to `chances`."""
    rising = chances.cumsum(axis=-1)
    levels = rng.random((*rising.shape[:-1], 1)) * rising[..., -1:]
    choices: Array = (rising[..., :-1] <= levels).sum(axis=-1)
    return choices


class _EnvPolicy(Policy):
    depends_on_cost = False
    memoryless = True

    def __init__(self, env_name: str, feedback: str, history: int) -> None:
        self._env_name, self.feedback, self.history = env_name, feedback, history

    def plan(self, scenario: Scenario) -> Plan:
        if self._env_name != "Markov":
            return Plan(self)
        action = self._actions(np.ones((1, 1), dtype=np.float32), np.random.default_rng(0))
        r, s = markov_rates(action, (1, 2))[0]
        return markov_plan(scenario, float(r), float(s))

    def act(self, view: View, rng: np.random.Generator) -> Any:
        actions = self._actions(observations_of(view, self.feedback), rng)
        if self._env_name == "User":
            return actions
        rows, clusters, size = view.age.shape
        if self._env_name == "Scheduler":
            choices = whole_numbers("the agent's actions", actions, (rows, clusters), 0, size)
            return chosen_users(choices, size).reshape(view.age.shape)
        sending = whole_numbers("the agent's actions", actions, (rows, clusters * size), 0, 1)
        return sending.reshape(view.age.shape)

    def _actions(self, observations: Features, rng: np.random.Generator) -> Any:
        raise NotImplementedError


class FunctionPolicy(_EnvPolicy):
    def __init__(
        self, function: Callable[..., Any], name: str, feedback: str, history: int, batched: bool
    ) -> None:
        super().__init__(name, feedback, history)
        self._function, self._batched = function, batched
        parameters = inspect.signature(function).parameters.values()
        required = [p for p in parameters if p.default is p.empty and p.kind < p.VAR_POSITIONAL]
        self._takes_rng = len(required) >= 2

    def _actions(self, observations: Features, rng: np.random.Generator) -> Any:
        extra = (rng,) if self._takes_rng else ()
        if not self._batched:
            return [self._function(row, *extra) for row in observations]
        actions = self._function(observations, *extra)
        if np.shape(actions)[:1] != (len(observations),):
            raise InputError(
                f"the function got {len(observations)} observations and returned shape "
                f"{np.shape(actions)}. If it takes one at a time, pass batched=False"
            )
        return actions


class ModelPolicy(_EnvPolicy):
    def __init__(self, model: Any, name: str, feedback: str, history: int) -> None:
        super().__init__(name, feedback, history)
        self._network = getattr(model, "policy", model)
        self._normaliser = getattr(model, "get_vec_normalize_env", lambda: None)()

    @property
    def digest(self) -> str:
        weights = b"".join(w.detach().cpu().numpy().tobytes() for w in self._network.parameters())
        return f"{self.feedback} {self.history} {hashlib.sha256(weights).hexdigest()}"

    def plan(self, scenario: Scenario) -> Plan:
        if self._env_name != "Markov":
            self._check_fits(scenario)
        if (self._env_name, self.feedback, self.history) == ("User", "none", 0):
            return table_plan(scenario, self._chances(observations_by_k(scenario))[:, 1])
        return super().plan(scenario)

    def _check_fits(self, scenario: Scenario) -> None:
        is_user, seen = self._env_name == "User", self._network.observation_space
        space = user_space(self.feedback, self.history) if is_user else central_space(scenario)
        choices = getattr(self._network.action_space, "nvec", None)
        if (
            seen.shape != space.shape
            or (is_user and self._normaliser is None and seen != space)
            or (choices is not None and len(choices) != scenario.n_clusters)
        ):
            raise InputError(
                f"the model observes {seen}, which does not fit AoI/{self._env_name}-v0 with "
                f"{scenario}, feedback={self.feedback!r} and history={self.history}"
            )

    def _actions(self, observations: Features, rng: np.random.Generator) -> Any:
        if self._env_name == "Markov":  # a draw shared by all users would be a common signal
            return self._network.predict(self._normalised(observations), deterministic=True)[0]
        chances = self._chances(observations)
        if self._env_name == "Channel":
            return rng.random(chances.shape) < chances
        return sample_choices(chances, rng)

    def _normalised(self, observations: Features) -> Any:
        return self._normaliser.normalize_obs(observations) if self._normaliser else observations

    def _chances(self, observations: Features) -> Floats:
        import torch

        inputs = self._normalised(observations)
        if not hasattr(self._network, "get_distribution"):  # value-based, such as DQN
            greedy: Floats = np.eye(2)[self._network.predict(inputs, deterministic=True)[0]]
            return greedy
        with torch.no_grad():
            tensor = self._network.obs_to_tensor(inputs)[0]
            parts = self._network.get_distribution(tensor).distribution
            if isinstance(parts, list):
                return torch.stack([part.probs for part in parts], dim=1).cpu().double().numpy()
            chances: Floats = parts.probs.cpu().double().numpy()
            return chances
