"""Reads how a model was trained from the environment that it still holds."""

import copy
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium import wrappers

from aoi_gym.adapters.inputs import FrameStack, Step, normalisers
from aoi_gym.envs.task import Task
from aoi_gym.errors import InputError
from aoi_gym.scenario import Scenario

_PROBE_STEPS = 12
_HARMLESS = ("Monitor", "TimeLimit", "VecMonitor", "VecCheckNan", "VecVideoRecorder")


@dataclass
class Training:
    """Whatever is known of it."""

    scenario: Scenario | None = None
    feedback: str | None = None
    history: int = 0
    steps: list[Step] = field(default_factory=list)


def training_of(model: Any, trusts_normaliser: bool) -> Training:
    """Refuses a wrapper that changes observations or actions in a way that we cannot repeat."""
    env, steps = getattr(model, "env", None), list[Step]()
    while env is not None:
        kinds, own = [kind.__name__ for kind in type(env).__mro__], vars(env)
        if isinstance(task := own.get("task"), Task):
            return Training(task.scenario, task.feedback, getattr(task, "history", 0), steps[::-1])
        inner = own.get("venv") or own.get("env") or own.get("envs", [None])[0]
        if "VecNormalize" in kinds:
            steps += normalisers(env)
        elif "VecFrameStack" in kinds:
            steps.append(FrameStack(env.stacked_obs.n_stack))
        elif isinstance(env, wrappers.FrameStackObservation):
            steps.append(FrameStack(env.stack_size, env.padding_type == "zero"))
        elif isinstance(env, wrappers.NormalizeObservation):
            if not trusts_normaliser:
                raise InputError(
                    "the model was trained behind NormalizeObservation, which keeps other "
                    "statistics in each copy. Pass one of them as as_policy's normalizer"
                )
            steps += normalisers(env)
        elif isinstance(env, gymnasium.Wrapper) and _changes_play(env):
            raise InputError(
                f"the model was trained behind {kinds[0]}, which changes its observations or its "
                "actions. Give as_policy a function that does the same around model.predict"
            )
        env = inner
    return Training(steps=steps[::-1])


class _Witness(gymnasium.Wrapper[Any, Any, Any, Any]):
    """Stands just inside a wrapper, and keeps what passes."""

    def step(self, action: Any) -> Any:
        outcome = self.env.step(action)
        self.passed.append((action, outcome[0].copy()))
        return outcome

    passed: list[tuple[Any, Any]]


def _changes_play(wrapper: gymnasium.Wrapper[Any, Any, Any, Any]) -> bool:
    """Tried on a copy, since a wrapper's class does not say what it does."""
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
