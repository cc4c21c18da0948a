"""`as_policy`: tells what kind of agent it was given, and what that agent was trained on."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from typing import Any

from gymnasium.spaces import Box, Discrete, MultiBinary, MultiDiscrete

from aoi_gym.adapters.acting import AgentPolicy
from aoi_gym.adapters.functions import FunctionPolicy
from aoi_gym.adapters.inputs import input_steps
from aoi_gym.adapters.interface import Interface
from aoi_gym.adapters.models import ModelPolicy, checked_against_last_inputs
from aoi_gym.adapters.saved_models import SavedModel, load_saved
from aoi_gym.adapters.training_env import Training, definer_of, training_in
from aoi_gym.observations.controls import CHANNEL, Controls
from aoi_gym.policies.protocol import Policy
from aoi_gym.support.checks import InputError, choice, shown
from aoi_gym.support.settings import ENV_NAMES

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
    observation: str | None = None,
    period: float | None = None,
    hints: bool | None = None,
    env: Any = None,
    batched: bool = True,
    normalizer: Any = None,
    frame_stack: int | None = None,
    masks: Callable[..., Any] | None = None,
    output: str | None = None,
    initial_state: Any = None,
    trust: bool = False,
) -> Policy:
    """Make a policy of a trained agent, so that it can be evaluated.

    A model that was trained on this package's environments tells its own settings. For a function,
    pass `env`, or name them.

    Args:
        agent: A stable-baselines3 or sb3-contrib model, a torch module or a function. Or the path
            of a model's zip file or an RL Zoo run. A function gets a batch of
            observations, then its state if it has one, then a NumPy generator if it takes one.
        env_id: The environment that it acts in. For a function the default is "AoI/User-v0".
        feedback: The environment's setting of that name.
        history: The environment's setting of that name.
        observation: The environment's setting of that name.
        period: The environment's setting of that name.
        hints: The environment's setting of that name.
        env: The environment that it was trained on. It stands for the six arguments above,
            and its normaliser and frame stack are applied.
        batched: False if a function takes one observation at a time.
        normalizer: The `VecNormalize` of training, or its file. False says that the observations
            were not normalised.
        frame_stack: How many observations were stacked in training.
        masks: For `MaskablePPO`, a function from observations to the actions that are allowed.
        output: What a function returns: "actions", "logits", "probabilities" or "values".
        initial_state: One row's first state, for a function with memory. The function then
            returns the next state beside its output.
        trust: True lets a saved model or normaliser load code of its own, which can do anything.

    Returns:
        A policy for `evaluate`, `sweep` and the suite. It samples its actions.

    Raises:
        InputError: If the settings are unknown, or it was trained behind an unknown wrapper.

    Examples:
        >>> import numpy as np
        >>> import aoi_gym
        >>> def one_in_ten(observations):
        ...     return np.full(len(observations), 0.1)
        >>> policy = aoi_gym.as_policy(one_in_ten, output="probabilities")
        >>> round(aoi_gym.evaluate(policy, slots=5000).objective)
        12
    """
    if getattr(agent, "__name__", "") == "predict" and _is_model(getattr(agent, "__self__", None)):
        agent = agent.__self__
    agent, training = _with_its_training(agent, normalizer is not None, trust)
    is_model = _is_model(agent)
    if env is not None:
        in_env = training_in(env, has_normaliser=normalizer is not None)
        training = replace(in_env, steps=in_env.steps or training.steps)
    action_space = training.action_space or (agent.action_space if is_model else None)
    name = _NAME_BY_SPACE.get(type(action_space), "User")
    own = training.scenario
    if own and own.choices > 1 and name == "Scheduler" and "observation" not in training.shown:
        is_channels = action_space == Controls.of(CHANNEL, own).action_space
        name = "Channel" if is_channels else name
    if env_id is not None:
        name = ENV_NAMES[choice("env_id", env_id, ENV_NAMES)]
    given = {
        "feedback": feedback,
        "history": history or None,
        "observation": observation,
        "period": period,
        "hints": hints,
    }
    given = {key: value for key, value in given.items() if value is not None}
    if training.may_be_stale:
        training = checked_against_last_inputs(training, agent, has_period=period is not None)
    known = dict(training.shown)
    if name != "User":  # the id fixes it
        known.pop("feedback", None)
    interface = Interface.asked_for(name, known | given, may_be_rows=env_id is None)
    steps = input_steps(training.steps, normalizer, frame_stack, trust)
    policy: AgentPolicy
    if is_model:
        if output is not None or initial_state is not None or not batched:
            raise InputError("output, initial_state and batched are for functions, not for models")
        policy = ModelPolicy(agent, interface, steps, masks, training, normalizer is False)
    elif masks is not None:
        raise InputError("masks is for a MaskablePPO model: a function applies its own")
    else:
        policy = FunctionPolicy(agent, interface, steps, batched, output, initial_state)
    policy.trained_in = training.scenario
    return policy


def _with_its_training(agent: Any, has_normaliser: bool, trust: bool) -> tuple[Any, Training]:
    if isinstance(agent, str | PathLike):
        return load_saved(agent, trust)
    if not _is_model(agent):
        if not callable(agent):
            raise InputError(
                f"agent must be a stable-baselines3 model or a function, got {shown(agent)}"
            )
        return agent, Training()
    if definer_of(agent, "_predict"):  # a model's network, given alone
        agent = SavedModel.of_network(agent)
    if getattr(agent, "env", None) is not None:
        return agent, training_in(agent.env, has_normaliser)
    return agent, Training.from_tag(getattr(agent, "observation_space", None), may_be_stale=True)


def _is_model(agent: Any) -> bool:
    return hasattr(agent, "predict") and hasattr(agent, "action_space")
