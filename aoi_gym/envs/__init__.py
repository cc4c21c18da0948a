"""Environments: thin views of the one channel. This module loads nothing heavy."""

from typing import TYPE_CHECKING, Any

import gymnasium

from aoi_gym.support.checks import require_extra

if TYPE_CHECKING:
    from aoi_gym.envs.parallel import ChannelParallelEnv
    from aoi_gym.envs.sb3 import TaskVecEnv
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
    """Every user as an agent of a PettingZoo `ParallelEnv`; see `ChannelParallelEnv`."""
    require_extra("marl", "pettingzoo")
    from aoi_gym.envs.parallel import ChannelParallelEnv

    return ChannelParallelEnv(**settings)


def make_sb3_env(
    env_id: str | None = None, num_envs: int = 32, *, seed: int | None = None, **settings: Any
) -> "TaskVecEnv":
    """A native stable-baselines3 `VecEnv` of `num_envs` copies of the channel.

    Without `env_id`, every user of every copy is a row, so one policy is shared by all; the
    observation, `feedback` and `history` are those of `AoI/User-v0`. With one of the four ids,
    each copy is a row. `settings` are the id's arguments, and `max_episode_steps`.
    """
    require_extra("train", "stable_baselines3")
    from aoi_gym.envs.sb3 import make_vec_env

    return make_vec_env(env_id, num_envs, seed, **settings)


def vector_env(
    num_envs: int = 32, *, max_episode_steps: int | None = None, **settings: Any
) -> "SharedVectorEnv":
    """A Gymnasium vector environment with a row for each user of `num_envs` copies."""
    from aoi_gym.envs.vector import SharedVectorEnv

    return SharedVectorEnv(num_envs, max_episode_steps, **settings)
