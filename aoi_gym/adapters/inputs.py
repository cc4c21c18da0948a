"""What stood between the environment and the agent in training: normalisers and frame stacks."""

import pickle
from dataclasses import dataclass
from os import PathLike
from types import SimpleNamespace
from typing import Any

import numpy as np

from aoi_gym.adapters.inert_pickles import Named, NeedsTrustError, inert, rebuilt
from aoi_gym.support.arrays import Array
from aoi_gym.support.checks import InputError, shown, whole
from aoi_gym.support.files import as_path

_MOST_FRAMES = 1024
_STATISTICS = ("norm_obs", "epsilon", "clip_obs")


class Normaliser:
    """The running statistics alone: the wrapper cannot be used once it has been pickled."""

    remembers = False

    def __init__(self, wrapper: Any) -> None:
        self.moments, self.epsilon = wrapper.obs_rms, wrapper.epsilon
        self.clip = vars(wrapper).get("clip_obs", np.inf)

    def __call__(self, inputs: Array, previous: Array | None, fresh: Array) -> Array:
        mean, variance = self.moments.mean.ravel(), self.moments.var.ravel()
        if mean.shape != inputs.shape[1:]:
            raise InputError(
                f"the normaliser is for observations of shape {self.moments.mean.shape}, and "
                f"these have {inputs.shape[1:]}: check feedback, history and the scenario"
            )
        scaled: Array = (inputs - mean) / np.sqrt(variance + self.epsilon)
        return scaled.clip(-self.clip, self.clip).astype(np.float32)


@dataclass(frozen=True)
class FrameStack:
    """Oldest first. `VecFrameStack` starts from zeros, and Gymnasium from the first frame."""

    frames: int
    starts_from_zeros: bool = True
    remembers = True

    def __call__(self, inputs: Array, previous: Array | None, fresh: Array) -> Array:
        padding = np.tile(inputs * (not self.starts_from_zeros), self.frames)
        older = padding if previous is None else np.where(fresh[:, None], padding, previous)
        return np.hstack([older[:, inputs.shape[1] :], inputs])


Step = Normaliser | FrameStack


def input_steps(
    found: list[Step], normalizer: Any, frame_stack: int | None, trust: bool
) -> list[Step]:
    """Those that were found in the training environment, less what the caller gave instead."""
    steps = list(found)
    if frame_stack is not None:
        frames = whole("frame_stack", frame_stack, 1, _MOST_FRAMES)
        if not any(isinstance(step, FrameStack) and step.frames == frames for step in steps):
            steps = [step for step in steps if not isinstance(step, FrameStack)]
            steps += [FrameStack(frames)] if frames > 1 else []
    if normalizer is not None:
        places = [place for place, step in enumerate(steps) if isinstance(step, Normaliser)] or [0]
        steps = [step for step in steps if not isinstance(step, Normaliser)]
        steps[places[0] : places[0]] = normalisers(normalizer, trust)
    return steps


def in_order(steps: list[Step], width: int) -> list[Step]:
    """A normaliser whose statistics are of stacked observations came after the stack."""
    match steps:
        case [Normaliser() as first, FrameStack()] if first.moments.mean.size != width:
            return steps[::-1]
    return steps


def normalisers(wrapper: Any, trust: bool = False) -> list[Step]:
    """One, or none if the wrapper leaves the observations alone."""
    if isinstance(wrapper, str | PathLike):
        wrapper = _saved_wrapper(wrapper, trust)
    own = getattr(wrapper, "__dict__", {})
    if wrapper is False or own.get("norm_obs") is False:
        return []
    if "obs_rms" not in own:
        raise InputError(
            "normalizer must be a VecNormalize, its file, a NormalizeObservation or False, "
            f"got {shown(wrapper)}"
        )
    return [Normaliser(wrapper)]


def _saved_wrapper(path: str | PathLike[str], trust: bool) -> Any:
    file = as_path("normalizer", path)
    try:
        if trust:
            return pickle.loads(file.read_bytes())
        saved = inert(file.read_bytes())
        if not isinstance(saved, Named):
            return saved
        if not saved.module.startswith(("stable_baselines3.", "gymnasium.")):
            raise NeedsTrustError(f"{saved.module}.{saved.name}")
        own = {name: saved.state[name] for name in _STATISTICS if name in saved.state}
        if "obs_rms" in saved.state:
            own["obs_rms"] = SimpleNamespace(**rebuilt(saved.state["obs_rms"].state))
        return SimpleNamespace(**rebuilt(own))
    except Exception as error:
        raise InputError(f"cannot load the normaliser {file}: {error}") from error
