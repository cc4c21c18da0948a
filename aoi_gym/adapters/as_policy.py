"""`as_policy`: tells what kind of agent it was given, and what that agent was trained on."""

from collections.abc import Callable
from os import PathLike
from typing import Any

from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from aoi_gym.adapters.acting import Setting
from aoi_gym.adapters.functions import FunctionPolicy
from aoi_gym.adapters.inputs import input_steps
from aoi_gym.adapters.models import ModelPolicy
from aoi_gym.adapters.training_env import Training, training_of
from aoi_gym.envs import ENV_NAMES
from aoi_gym.model.levels import CENTRAL, NONE, USER_LEVELS
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.policies.protocol import Policy
from aoi_gym.support.checks import choice, shown, whole
from aoi_gym.support.errors import InputError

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
    normalizer: Any = None,
    frame_stack: int | None = None,
    masks: Callable[..., Any] | None = None,
    output: str | None = None,
    initial_state: Any = None,
) -> Policy:
    """A policy for `evaluate` and `bench`, from an agent that acts in `env_id`.

    `agent` is one of:

    - A stable-baselines3 or sb3-contrib model, whose actions are sampled. If it still holds its
      environment, that tells the level, the history, the normaliser and the frame stack.
    - The path of such a model's zip file, or of an RL Zoo run. These are unpickled.
    - A function or a torch module. It gets a batch of observations of `env_id` (by default
      `AoI/User-v0`), or one at a time with `batched=False`, then its state if `initial_state` gives
      one row's, then a NumPy generator if it takes one more argument. It returns actions, or what
      `output` names ("logits", "probabilities" or "values"), and with a state also the next one.

    `normalizer` is the `VecNormalize` of training or its file, or False if the observations were
    left alone. `masks` maps a batch of observations to the actions that `MaskablePPO` may take.
    """
    if getattr(agent, "__name__", "") == "predict" and _is_model(getattr(agent, "__self__", None)):
        agent = agent.__self__
    if isinstance(agent, str | PathLike):
        from aoi_gym.adapters.saved_models import load_saved

        agent, training = load_saved(agent)
    elif _is_model(agent):
        training = training_of(agent, trusts_normaliser=normalizer is not None)
    elif callable(agent):
        training = Training()
    else:
        raise InputError(
            f"agent must be a stable-baselines3 model or a function, got {shown(agent)}"
        )
    is_model = _is_model(agent)
    name = _NAME_BY_SPACE.get(type(agent.action_space), "User") if is_model else "User"
    if env_id is not None:
        name = ENV_NAMES[choice("env_id", env_id, ENV_NAMES)]
    setting = _setting(name, feedback, history, training)
    steps = input_steps(training.steps, normalizer, frame_stack)
    if is_model:
        if output is not None or initial_state is not None or not batched:
            raise InputError("output, initial_state and batched are for functions, not for models")
        return ModelPolicy(agent, setting, steps, masks, training, normalizer is False)
    if masks is not None:
        raise InputError("masks is for a MaskablePPO model: a function applies its own")
    return FunctionPolicy(agent, setting, steps, batched, output, initial_state)


def _is_model(agent: Any) -> bool:
    return hasattr(agent, "predict") and hasattr(agent, "action_space")


def _setting(name: str, feedback: str | None, history: int, training: Training) -> Setting:
    levels = {"User": [*USER_LEVELS], "Markov": [NONE.name]}.get(name, [CENTRAL.name])
    known = training.feedback if name == "User" else None
    level = choice(f"feedback for AoI/{name}-v0", feedback or known or levels[0], levels)
    history = whole("history", history, 0, MAX_HISTORY if name == "User" else 0) or training.history
    if known and (level, history) != (known, training.history):
        raise InputError(
            f"the model does not fit feedback={level!r} and history={history}: it was trained "
            f"with feedback={known!r} and history={training.history}"
        )
    return Setting(name, level, history)
