"""Reads how an agent was trained from its environment, through every wrapper that is known."""

import inspect
import re
from dataclasses import dataclass, field, replace
from typing import Any

from aoi_gym.adapters.inputs import FrameStack, Normaliser, Step, normalisers
from aoi_gym.adapters.interface import tagged_settings
from aoi_gym.model.scenario import Scenario
from aoi_gym.simulators.simulator import Simulator
from aoi_gym.support.checks import InputError, shown

#: With the method that calls another in each of their processes.
_IN_PROCESSES = {
    "stable_baselines3.SubprocVecEnv": "env_method",
    "gymnasium.AsyncVectorEnv": "call",
}


@dataclass(frozen=True)
class Training:
    """Whatever is known of it."""

    scenario: Scenario | None = None
    #: Its environment's `ObservationSettings`, as keywords. Empty if they are not known.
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
    if isinstance(simulator := own.get("simulator"), Simulator) and type(env).__module__.startswith(
        "aoi_gym."
    ):
        return Training.from_tag(simulator.observation_space, action_space=simulator.action_space)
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
            "network alone (a model's `policy`), and the one to evaluate it in as env="
        )
    if others and Normaliser in form(first) and not has_normaliser:
        raise InputError(
            "the agent was trained behind NormalizeObservation, which keeps other "
            "statistics in each copy. Pass one of them as as_policy's normalizer"
        )
    is_one_scenario = all(other.scenario == first.scenario for other in others)
    return first if is_one_scenario else replace(first, scenario=None)


#: They change no action, and at most the shape or the kind of array of an observation.
_HARMLESS_BY_LIBRARY = {
    "gymnasium": """
        Wrapper RewardWrapper VectorWrapper VectorRewardWrapper SyncVectorEnv TimeLimit Autoreset
        OrderEnforcing PassiveEnvChecker RecordEpisodeStatistics RecordVideo RenderCollection
        HumanRendering NormalizeReward TransformReward ClipReward VectorizeTransformReward
        FlattenObservation DictInfoToList ArrayConversion NumpyToTorch
    """,
    "stable_baselines3": "DummyVecEnv Monitor VecMonitor VecCheckNan VecVideoRecorder",
    "sb3_contrib": "ActionMasker",
    "mo_gymnasium": "LinearReward MONormalizeReward MOClipReward MORecordEpisodeStatistics",
    "pettingzoo": """
        BaseParallelWrapper OrderEnforcingWrapper aec_to_parallel_wrapper parallel_to_aec_wrapper
    """,
    "supersuit": """
        SB3VecEnvWrapper ConcatVecEnv MarkovVectorEnv black_death_par aec_reward_lambda
        gym_reward_lambda flatten pad_observations_v0 pad_action_space_v0
    """,
}
HARMLESS = {
    f"{library}.{name}" for library, names in _HARMLESS_BY_LIBRARY.items() for name in names.split()
}
_METHODS_THAT_PLAY = ("reset", "step", "step_async", "step_wait")


def steps_of(wrapper: Any) -> list[Step]:
    """What it does to an observation. Raises InputError if that is not known."""
    name = _name_of(wrapper)
    definers = {
        definer_of(wrapper, method) for method in _METHODS_THAT_PLAY if hasattr(wrapper, method)
    }
    if None in definers:
        raise unknown_wrapper(f"a patched {type(wrapper).__name__}")
    if name in HARMLESS or {library_name(kind) for kind in definers if kind} <= HARMLESS:
        return []
    if name in ("stable_baselines3.VecNormalize", "gymnasium.NormalizeObservation"):
        return normalisers(wrapper)
    if name == "stable_baselines3.VecFrameStack":
        return [FrameStack(wrapper.stacked_obs.n_stack)]
    if name == "gymnasium.FrameStackObservation" and wrapper.padding_type in ("zero", "reset"):
        return [FrameStack(wrapper.stack_size, wrapper.padding_type == "zero")]
    if name in ("supersuit.frame_stack_v1", "supersuit.frame_stack_v2"):
        frames = inspect.getclosurevars(wrapper.modifier_class.reset).nonlocals["stack_size"]
        return [FrameStack(frames, starts_from_zeros=name.endswith("v1"))]
    raise unknown_wrapper(name.partition(".")[2])


def unknown_wrapper(name: str) -> InputError:
    return InputError(
        f"the agent was trained behind {name}, which may change its observations or its actions. "
        "If it does, give as_policy a function that does the same around the agent. If not, give "
        "it the network alone (a model's `policy`). In both cases pass env= without that wrapper"
    )


def _name_of(wrapper: Any) -> str:
    """SuperSuit builds many wrappers of a few classes, so those go by what made them."""
    own, name = vars(wrapper), library_name(type(wrapper))
    parts = ("modifier_class", "change_observation_fn", "change_action_fn")
    part = next((own[each] for each in parts if each in own), None)
    if not (name.startswith("supersuit.") and part and part.__module__.startswith("supersuit.")):
        return name
    maker = part.__qualname__.partition(".")[0]
    if maker == "basic_obs_wrapper":
        maker = inspect.getclosurevars(part).nonlocals["module"].__name__.rpartition(".")[2]
    return f"supersuit.{maker}"


def library_name(kind: type) -> str:
    """Such as "gymnasium.TimeLimit", in whichever of the library's modules it lives."""
    return f"{kind.__module__.partition('.')[0]}.{kind.__name__}"


def is_from(kind: type | None, *libraries: str) -> bool:
    return kind is not None and kind.__module__.partition(".")[0] in libraries


def definer_of(instance: Any, method: str) -> type | None:
    """The class that has written a method. None if the object itself holds it."""
    if method in getattr(instance, "__dict__", ()):
        return None
    return next((kind for kind in type(instance).__mro__ if method in vars(kind)), None)
