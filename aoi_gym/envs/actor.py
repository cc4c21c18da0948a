"""Plays any policy inside an environment."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.catalog.names import PolicyLike, find_policy
from aoi_gym.envs.views import simulator_of
from aoi_gym.model.randomness import Stream, generator
from aoi_gym.policies.players import Players, refuse_common_clock
from aoi_gym.policies.protocol import level_of
from aoi_gym.policies.table import Table
from aoi_gym.simulators.controllers import MarkovSimulator
from aoi_gym.support.checks import InputError, seed_value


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
    view, simulator = getattr(env, "unwrapped", env), simulator_of(env)
    named, rng = find_policy(policy), generator(Stream.ACTING, seed_value(seed))
    if not simulator.level.covers(level_of(named.policy)):
        raise InputError(
            f"{named.name} needs feedback {named.policy.feedback!r}, "
            f"but this environment's level is {simulator.level.name!r}"
        )
    prepared = named.prepare(simulator.scenario).policy
    refuse_common_clock(prepared, simulator.scenario)
    if isinstance(simulator, MarkovSimulator):
        if not isinstance(prepared, Table) or len(prepared.probabilities) > 2:
            raise InputError(
                f"AoI/Markov-v0 can only play an (r, s) policy, and {named.name} is not"
            )
        action = 2 * np.array([prepared.probabilities[-1], 1 - prepared.probabilities[0]]) - 1
        return np.tile(
            action.astype(np.float32), (simulator.rows, 1) if simulator.is_batch else 1
        ).copy
    players: Players | None = None

    def next_action() -> Any:
        nonlocal players
        if players is None or players.channel is not simulator.channel:
            players = Players(prepared, simulator.channel, rng, episode=True)
            simulator.state_was_replaced()
        actions = simulator.actions_for(players.decide())
        return view.by_agent(actions.tolist()) if hasattr(view, "by_agent") else actions

    return next_action
