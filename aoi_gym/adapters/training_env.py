"""Reads how an agent was trained from its environment, through every wrapper."""

import re
from dataclasses import dataclass, field, replace
from typing import Any

from aoi_gym.adapters.inputs import Normaliser, Step
from aoi_gym.adapters.interface import tagged_settings
from aoi_gym.adapters.libraries import library_name
from aoi_gym.adapters.wrappers import HARMLESS, steps_of, unknown_wrapper
from aoi_gym.envs.task import EnvTask
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError

#: With the method that calls another in each of their processes.
_IN_PROCESSES = {
    "stable_baselines3.SubprocVecEnv": "env_method",
    "gymnasium.AsyncVectorEnv": "call",
}


@dataclass(frozen=True)
class Training:
    """Whatever is known of it."""

    scenario: Scenario | None = None
    #: Its environment's feedback, history, observation and period. Empty if they are not known.
    shown: dict[str, Any] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    action_space: Any = None
    #: Whether `shown` is only what the model was made with, which `set_env` leaves as it is.
    may_be_stale: bool = False

    @classmethod
    def from_tag(cls, observation_space: Any, **more: Any) -> "Training":
        """With what an observation space says of itself, if it is one of ours."""
        settings = tagged_settings(observation_space)
        scenario = Scenario.from_dict(settings.pop("scenario")) if settings else None
        return cls(scenario, settings, **more)


def training_in(env: Any, has_normaliser: bool) -> Training:
    """Refuses any wrapper that is not known. `has_normaliser` says that the caller gives one."""
    own = getattr(env, "__dict__", {})
    if isinstance(task := own.get("task"), EnvTask) and type(env).__module__.startswith("aoi_gym."):
        return Training.from_tag(task.observation_space, action_space=task.action_space)
    if method := _IN_PROCESSES.get(library_name(type(env))):
        return _in_processes(env, method)
    if not hasattr(env, "step"):
        raise InputError(f"env must be an environment of aoi-gym, got {shown(env)}")
    steps, inner = steps_of(env), _inside(own)
    if not inner:
        raise unknown_wrapper(type(env).__name__)
    found = _common([training_in(each, has_normaliser) for each in inner], has_normaliser)
    return replace(found, steps=found.steps + steps)


def _inside(attributes: dict[str, Any]) -> list[Any]:
    for name in ("venv", "env", "par_env", "aec_env"):
        if attributes.get(name) is not None:
            return [attributes[name]]
    return list(attributes.get("envs") or attributes.get("vec_envs") or [])


def _in_processes(env: Any, call: str) -> Training:
    """Only the wrappers' names are fetched: a process dies of an answer that it cannot pickle."""
    harmless = {name.partition(".")[2] for name in HARMLESS}
    for text in getattr(env, call)("__str__"):
        for name in re.findall(r"<(\w+)(?=<)", text)[: -1 if "<AoI/" in text else None]:
            if name not in harmless:
                raise unknown_wrapper(f"{name} in another process")
    spaces = zip(env.get_attr("observation_space"), env.get_attr("action_space"), strict=True)
    return _common([Training.from_tag(seen, action_space=acts) for seen, acts in spaces], False)


def _common(copies: list[Training], has_normaliser: bool) -> Training:
    def form(training: Training) -> list[Any]:
        steps = [Normaliser if isinstance(step, Normaliser) else step for step in training.steps]
        return [training.shown, *steps]

    first, *others = copies
    if any(form(other) != form(first) for other in others):
        raise InputError(
            "the agent's environments differ in their settings or wrappers. Give as_policy the "
            "network alone (a model's `policy`), and the one to score it in as env="
        )
    if others and Normaliser in form(first) and not has_normaliser:
        raise InputError(
            "the agent was trained behind NormalizeObservation, which keeps other "
            "statistics in each copy. Pass one of them as as_policy's normalizer"
        )
    is_one_scenario = all(other.scenario == first.scenario for other in others)
    return first if is_one_scenario else replace(first, scenario=None)
