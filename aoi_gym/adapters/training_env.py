"""Reads how a model was trained from the environment that it still holds."""

from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium
from gymnasium import wrappers

from aoi_gym.adapters.inputs import FrameStack, Step, normalisers
from aoi_gym.adapters.setting import tagged_settings
from aoi_gym.adapters.wrappers import changes_play, parallel_steps, rollout_shows_changed_actions
from aoi_gym.envs.task import EnvTask
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.errors import InputError


@dataclass
class Training:
    """Whatever is known of it."""

    scenario: Scenario | None = None
    #: Its environment's feedback, history, observation and period. Empty if they are not known.
    shown: dict[str, Any] = field(default_factory=dict)
    steps: list[Step] = field(default_factory=list)
    #: Whether its environments run in other processes, where their wrappers cannot be tried.
    is_hidden: bool = False

    def knowing(self, space: Any) -> "Training":
        """With what an observation space says of itself, if it is one of ours."""
        shown = tagged_settings(space)
        if not shown:
            return self
        scenario = Scenario(**shown.pop("scenario"))
        if self.shown and self.shown != shown:
            raise InputError(
                f"the model was made for the settings {shown}, but its environment has {self.shown}"
            )
        return replace(self, scenario=self.scenario or scenario, shown=shown)


def training_of(model: Any, trusts_normaliser: bool) -> Training:
    """Refuses a wrapper that changes observations or actions in a way that we cannot repeat."""
    env, steps = getattr(model, "env", None), list[Step]()
    while env is not None:
        kinds, own = [kind.__name__ for kind in type(env).__mro__], vars(env)
        if isinstance(task := own.get("task"), EnvTask):
            return Training(steps=steps[::-1]).knowing(task.observation_space)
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
        elif isinstance(env, gymnasium.Wrapper) and changes_play(env):
            raise _cannot_repeat(kinds[0])
        elif "ParallelEnv" in kinds and env is not env.unwrapped:
            if (found := parallel_steps(env)) is None:
                raise _cannot_repeat(kinds[0])
            steps += found
            env = env.unwrapped
            continue
        elif "ProcConcatVec" in kinds or "SubprocVecEnv" in kinds:
            if not steps and rollout_shows_changed_actions(model):
                raise _cannot_repeat("a wrapper in another process")
            return Training(steps=steps[::-1], is_hidden=True)
        env = _inner(env)
    return Training(steps=steps[::-1])


def _inner(env: Any) -> Any:
    """The environment inside this one, or the first of them."""
    own = vars(env)
    for name in ("venv", "env", "par_env"):
        if own.get(name) is not None:
            return own[name]
    return (own.get("envs") or own.get("vec_envs") or [None])[0]


def _cannot_repeat(wrapper: str) -> InputError:
    return InputError(
        f"the model was trained behind {wrapper}, which changes its observations "
        "or its actions. Give as_policy a function that does the same around model.predict"
    )
