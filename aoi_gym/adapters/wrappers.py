"""Finds out what a wrapper does by playing a copy of it, since its class does not say."""

import copy
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Discrete

from aoi_gym.adapters.inputs import FrameStack, Step
from aoi_gym.model.observations import could_be_a_users
from aoi_gym.support.arrays import Array

# Enough to meet a wrapper that changes only one action in twenty.
_PROBE_STEPS = 300
_HARMLESS = ("Monitor", "TimeLimit", "VecMonitor", "VecCheckNan", "VecVideoRecorder")


class _Witness(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Stands just inside a wrapper, and keeps what passes."""

    passed: list[tuple[Any, Any]]

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.passed.append((action, outcome[0].copy()))
        return outcome


def changes_play(wrapper: gymnasium.Wrapper[Any, Any, Any, Any]) -> bool:
    """Whether a Gymnasium wrapper changes observations or actions."""
    if type(wrapper).__name__ in _HARMLESS or isinstance(wrapper, gymnasium.RewardWrapper):
        return False
    try:
        inner = wrapper.env
        while type(inner).__name__ in _HARMLESS:  # a Monitor may hold an open file
            inner = inner.env  # type: ignore[attr-defined]
        witness = _Witness(copy.deepcopy(inner))
        twin = copy.deepcopy(wrapper, {id(wrapper.env): witness})
    except Exception:
        return isinstance(wrapper, gymnasium.ObservationWrapper | gymnasium.ActionWrapper)
    witness.passed = []
    twin.reset(seed=0)
    twin.action_space.seed(0)
    for _ in range(_PROBE_STEPS):
        action, witness.passed = twin.action_space.sample(), []
        observation, _, terminated, truncated, _ = twin.step(action)
        outside = [np.ravel(action), np.ravel(observation)]
        if len(witness.passed) != 1 or not all(
            np.array_equal(np.ravel(a), b) for a, b in zip(witness.passed[0], outside, strict=True)
        ):
            return True
        if terminated or truncated:
            twin.reset()
    return False


def parallel_steps(wrapped: Any) -> list[Step] | None:
    """What all the wrappers around a PettingZoo environment do, or None if it cannot be repeated.

    A changed action shows too, because every user observes its own attempts.
    """
    outside, inside = _observations(wrapped), _observations(wrapped.unwrapped)
    frames = outside[0].shape[1] // inside[0].shape[1]
    for from_zeros in (True, False):
        stack, stacked = FrameStack(max(frames, 1), from_zeros), None
        for step, (seen, plain) in enumerate(zip(outside, inside, strict=False)):
            stacked = stack(plain, stacked, np.full(len(plain), step == 0))
            if not np.array_equal(stacked, seen):
                break
        else:
            return [stack] if frames > 1 else []
    return None


def rollout_shows_changed_actions(model: Any) -> bool:
    """From a model's last rollout: a user's first feature is at its least just after an attempt."""
    buffer = getattr(model, "rollout_buffer", None)
    if buffer is None or not buffer.generator_ready or not isinstance(model.action_space, Discrete):
        return False
    if buffer.observations.ndim != 2 or not could_be_a_users(buffer.observations):
        return False
    since_attempt = buffer.observations[:, 0].reshape(buffer.n_envs, -1)
    sent = buffer.actions.reshape(buffer.n_envs, -1)[:, :-1] == 1
    seen_to_send = since_attempt[:, 1:] == since_attempt.min()
    in_one_episode = buffer.episode_starts.T[:, 1:] == 0
    return bool(sent.any() and (sent != seen_to_send)[in_one_episode].any())


def _observations(env: Any) -> list[Array]:
    """Of one seeded episode of a copy, with a row for each agent."""
    twin, rng = copy.deepcopy(env), np.random.default_rng(0)
    agents = twin.possible_agents

    def as_rows(seen: dict[str, Array]) -> Array:
        return np.array([np.ravel(seen[agent]) for agent in agents])

    by_step = [as_rows(twin.reset(seed=0)[0])]
    while twin.agents and len(by_step) < _PROBE_STEPS:
        actions = rng.integers(2, size=len(agents)).tolist()
        by_step.append(as_rows(twin.step(dict(zip(agents, actions, strict=True)))[0]))
    return by_step
