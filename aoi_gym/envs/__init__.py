"""Environments: thin views of the one channel. This module loads nothing heavy."""

from typing import TYPE_CHECKING, Any

import gymnasium

from aoi_gym.envs.task_ids import register_tasks
from aoi_gym.support.checks import choice, require_extra

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from aoi_gym.envs.parallel import ChannelParallelEnv
    from aoi_gym.envs.vector import SharedVectorEnv

EPISODE_SLOTS = 1000
#: The name in each id, and its steps per episode.
EPISODE_STEPS = {
    "Channel": EPISODE_SLOTS,
    "Scheduler": EPISODE_SLOTS,
    "User": EPISODE_SLOTS,
    "Markov": 50,
}
ENV_NAMES = {f"AoI/{name}-v0": name for name in EPISODE_STEPS}


def register_environments() -> None:
    register_tasks()
    for env_id, name in ENV_NAMES.items():
        if env_id not in gymnasium.registry:
            gymnasium.register(
                env_id,
                entry_point=f"aoi_gym.envs.single:{name}Env",
                vector_entry_point=f"aoi_gym.envs.vector:{name}VectorEnv",
                max_episode_steps=EPISODE_STEPS[name],
                # The environments make these checks themselves, faster than two wrappers would.
                order_enforce=False,
                disable_env_checker=True,
            )


def parallel_env(**settings: Any) -> "ChannelParallelEnv":
    """Make a PettingZoo environment in which every user is an agent.

    The agents are named `user_{cluster}_{n}`. Their infos hold no ages, so that none leaks. A
    centralised critic reads `env.state()`.

    Args:
        **settings: The arguments of `vector_env`. Peers are no agents.

    Returns:
        A `ParallelEnv` with the actions and observations of `AoI/User-v0`.

    Raises:
        InputError: If a setting cannot be used, or the extra `marl` is not installed.

    Examples:
        >>> import aoi_gym
        >>> env = aoi_gym.parallel_env(cluster_size=2, n_clusters=1, feedback="ack")
        >>> observations, infos = env.reset(seed=0)
        >>> observations, rewards, *_ = env.step({"user_0_0": 1, "user_0_1": 0})
        >>> list(rewards)
        ['user_0_0', 'user_0_1']
    """
    require_extra("marl", "pettingzoo")
    from aoi_gym.envs.parallel import ChannelParallelEnv

    return ChannelParallelEnv(**settings)


def make_sb3_env(
    env_id: str | None = None,
    num_envs: int = 32,
    *,
    seed: int | None = None,
    seats: str = "all",
    **settings: Any,
) -> "VecEnv":
    """Make a stable-baselines3 `VecEnv`, in which all copies of the channel step in one call.

    Args:
        env_id: Without it there is a row for each user, as in `vector_env`. With one of the four
            ids, there is a row for each copy.
        num_envs: The number of copies of the channel.
        seed: Copy i is seeded with `seed` + i.
        seats: Where sizes vary, "all" has a row for each seat. "present" has rows for the users
            present alone, so that stock PPO never learns from an empty seat.
        **settings: The arguments of the id or of `vector_env`, and `max_episode_steps`.

    Returns:
        The environment, ready for `PPO("MlpPolicy", env)`.

    Raises:
        InputError: If a setting cannot be used, or the extra `train` is not installed.

    Examples:
        >>> import aoi_gym
        >>> env = aoi_gym.make_sb3_env(num_envs=8, feedback="ack", reward="own")
        >>> env.reset().shape  # 8 copies of 14 users
        (112, 4)
    """
    require_extra("train", "stable_baselines3")
    from aoi_gym.envs.present_rows import PresentRows
    from aoi_gym.envs.sb3 import make_vec_env

    env = make_vec_env(env_id, num_envs, seed, **settings)
    return env if choice("seats", seats, ("all", "present")) == "all" else PresentRows(env)


def vector_env(
    num_envs: int = 32, *, max_episode_steps: int | None = None, **settings: Any
) -> "SharedVectorEnv":
    """Make a Gymnasium vector environment with a row for each user, so that all share one policy.

    A row has the action and the observation of `AoI/User-v0`, and a copy's users are neighbouring
    rows. With `feedback="central"` a copy has C + 1 rows instead: those of `AoI/Scheduler-v0` with
    `observation="ranked"`.

    Args:
        num_envs: The number of copies of the channel.
        max_episode_steps: The slots in an episode, or −1 for no end. By default it is 1,000, or
            with mixed starts 60 units of N·√(2C) slots.
        **settings: The arguments of `AoI/User-v0`, and `autoreset_mode`. With `n_peers`, that many
            users of each cluster follow the policy `peers`, and have no row.

    Returns:
        The environment. Its own `num_envs` counts the rows.

    Raises:
        InputError: If a setting cannot be used.

    Examples:
        >>> import aoi_gym
        >>> envs = aoi_gym.vector_env(8, feedback="ack", reward="own", observation="memory")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, *_ = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((112, 12), (112,))
    """
    from aoi_gym.envs.vector import SharedVectorEnv

    return SharedVectorEnv(num_envs, max_episode_steps, **settings)
