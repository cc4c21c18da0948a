"""Plays any policy inside an environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.envs.central_tasks import MarkovTask
from aoi_gym.envs.task import EnvTask
from aoi_gym.envs.views import task_of
from aoi_gym.model.channel import Channel
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.registry import PolicyLike, find_policy
from aoi_gym.policies.runner import episode_runner
from aoi_gym.policies.table import Table
from aoi_gym.support.checks import seed_value
from aoi_gym.support.errors import InputError
from aoi_gym.support.seeds import Stream, generator


def policy_actor(policy: PolicyLike, env: Any, seed: int = 0) -> Callable[[], Any]:
    """Let a policy choose the actions in an environment.

    The policy sees only what its own level allows, and starts afresh with each episode.

    Args:
        policy: Any policy, as for `evaluate`.
        env: Any single, vector, PettingZoo or stable-baselines3 environment of this package.
        seed: The seed of the policy's own random choices.

    Returns:
        A function without arguments that gives the next action. Call it once before each step.

    Raises:
        InputError: If the policy needs more feedback than the environment has.

    Examples:
        >>> import gymnasium as gym
        >>> import aoi_gym
        >>> env = gym.make("AoI/Scheduler-v0")
        >>> observation, info = env.reset(seed=0)
        >>> next_action = aoi_gym.policy_actor("whittle", env)
        >>> rewards = [env.step(next_action())[1] for _ in range(500)]
        >>> round(sum(rewards) / 500)
        -4
    """
    view, task = getattr(env, "unwrapped", env), task_of(env)
    named, rng = find_policy(policy), generator(Stream.ACTING, seed_value(seed))
    if not task.level.covers(level_of(named.policy)):
        raise InputError(
            f"{named.name} needs feedback {named.policy.feedback!r}, "
            f"but this environment's level is {task.feedback!r}"
        )
    settled = named.plan(task.scenario).policy
    if not isinstance(task, MarkovTask):
        player = _EnvPlayer(settled, task, rng, getattr(view, "possible_agents", None))
        return (lambda: player()[env.seat_of_row]) if hasattr(env, "seat_of_row") else player
    if not isinstance(settled, Table) or len(settled.probabilities) > 2:
        raise InputError(f"AoI/Markov-v0 can only play an (r, s) policy, and {named.name} is not")
    action = 2 * np.array([settled.probabilities[-1], 1 - settled.probabilities[0]]) - 1
    return np.tile(action.astype(np.float32), (*task.batch_shape, 1)).copy


class _EnvPlayer:
    def __init__(
        self, policy: Policy, task: EnvTask, rng: np.random.Generator, agents: list[str] | None
    ) -> None:
        self._policy, self._task, self._rng, self._agents = policy, task, rng, agents
        self._episode: Channel | None = None

    def __call__(self) -> Any:
        channel = self._task.channel
        if channel is not self._episode:
            self._episode = channel
            self._runner = episode_runner(self._policy, channel, self._rng)
        actions = self._task.actions_for(self._runner.decide(channel))
        return dict(zip(self._agents, actions.tolist(), strict=True)) if self._agents else actions
