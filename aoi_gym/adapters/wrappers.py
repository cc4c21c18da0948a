"""The wrappers that are known: harmless ones, and those that we apply ourselves."""

import inspect
from typing import Any

from aoi_gym.adapters.inputs import FrameStack, Step, normalisers
from aoi_gym.adapters.libraries import definer_of, library_name
from aoi_gym.support.errors import InputError

#: They change no action, and at most the shape or the kind of array of an observation.
_HARMLESS_BY_LIBRARY = {
    "aoi_gym": "PresentRows",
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
