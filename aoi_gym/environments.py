"""The ids, and the three calls that train every user at once. It loads nothing heavy."""

import importlib.util
from typing import TYPE_CHECKING, Any, Unpack

import gymnasium

from aoi_gym.support.checks import choice, require_extra
from aoi_gym.support.settings import ENV_NAMES, EPISODE_STEPS, EnvSettings

if TYPE_CHECKING:
    from aoi_gym.envs.parallel import ChannelParallelEnv
    from aoi_gym.envs.sb3 import ChannelVecEnv
    from aoi_gym.envs.vector import ChannelVectorEnv

PETTINGZOO_ID = "AoI/Channel-v1"
#: For each suite: the form of its ids, its levels, and each scenario's steps in an episode. They
#: are spelt out, since loading the suite is slow.
_SUITES = {
    2: (
        "AoI/{level}-{scenario}-v2",
        ("none", "ack", "sense", "central"),
        {"paper": 840, "lossy": 1200, "sparse": 1680, "unequal": 480, "crowd": 6000},
    ),
    "open": (
        "AoI/open-{level}-{scenario}-v1",
        ("ack", "sense"),
        {"shifting": 2700, "paper": 1680, "lossy": 2040},
    ),
}
_TASK_IDS = {
    form.format(level=level, scenario=scenario): (f"{level}/{scenario}", version, steps)
    for version, (form, levels, episodes) in _SUITES.items()
    for level in levels
    for scenario, steps in episodes.items()
}


def register_environments() -> None:
    for env_id, name in ENV_NAMES.items():
        entry_points = f"aoi_gym.envs.single:{name}Env", f"aoi_gym.envs.vector:{name.lower()}"
        _register(env_id, *entry_points, EPISODE_STEPS[name], {})
    for env_id, (name, version, steps) in _TASK_IDS.items():
        entry_points = "aoi_gym.suite.lookup:single_env", "aoi_gym.suite.lookup:vector_env"
        _register(env_id, *entry_points, steps, {"name": name, "version": version})
    if importlib.util.find_spec("pettingzoo"):
        import pettingzoo

        if PETTINGZOO_ID not in pettingzoo.parallel_registry:
            pettingzoo.register("parallel", PETTINGZOO_ID, "aoi_gym:parallel_env")


def _register(env_id: str, single: str, vector: str, steps: int, settings: dict[str, Any]) -> None:
    if env_id not in gymnasium.registry:
        gymnasium.register(
            env_id,
            entry_point=single,
            vector_entry_point=vector,
            max_episode_steps=steps,
            kwargs=settings,
            # The environments make these checks themselves, faster than two wrappers would.
            order_enforce=False,
            disable_env_checker=True,
        )


def vector_env(num_envs: int = 32, **settings: Unpack[EnvSettings]) -> "ChannelVectorEnv":
    """Make a Gymnasium vector environment with a row for each user, for parameter sharing.

    A row has the action and the observation of `AoI/User-v0`. With `feedback="central"` a copy of
    the channel has C + 1 rows instead: those of `AoI/Scheduler-v0` with `observation="ranked"`.

    Args:
        num_envs: The number of copies of the channel. Where sizes vary there are at least 16
            clusters, which hold an even sample of the sizes, and only those present have a row.
            With `seats="all"` each seat has one, and each cluster draws its own size.
        **settings: The arguments of `AoI/User-v0`, and `autoreset_mode`. The defaults are those
            with which a learner does well: `reward="own"`, `observation="memory"` (or "open" where
            sizes vary), `starts="mixed"`, and episodes of 60·N·√(2C) slots. With `n_peers`, that
            many users of each cluster follow the policy `peers`, and have no row.

    Returns:
        The environment. Its own `num_envs` counts the rows.

    Raises:
        InputError: If a setting cannot be used.

    Examples:
        >>> import aoi_gym
        >>> envs = aoi_gym.vector_env(8, feedback="ack")
        >>> observations, info = envs.reset(seed=0)
        >>> observations, rewards, *_ = envs.step(envs.action_space.sample())
        >>> observations.shape, rewards.shape
        ((112, 12), (112,))
    """
    from aoi_gym.envs.vector import ChannelVectorEnv
    from aoi_gym.envs.views import TEAM

    arguments: dict[str, Any] = {"max_episode_steps": None, **settings}
    return ChannelVectorEnv(TEAM, num_envs, **arguments)


def make_sb3_env(
    env_id: str | None = None,
    num_envs: int | None = None,
    *,
    seed: int | None = None,
    **settings: Unpack[EnvSettings],
) -> "ChannelVecEnv":
    """Make a stable-baselines3 `VecEnv`, in which all copies of the channel step in one call.

    Args:
        env_id: Without it, the rows and the defaults are those of `vector_env`. A task's id gives
            that task's rows and settings. One of the four general ids has a row for each copy.
        num_envs: The number of copies of the channel. By default they have about 16 rows in all,
            which suits PPO's defaults.
        seed: Copy i is seeded with `seed` + i.
        **settings: The arguments of the id, or of `vector_env`.

    Returns:
        The environment, ready for `PPO("MlpPolicy", env)`.

    Raises:
        InputError: If a setting cannot be used, or the extra `train` is not installed.

    Examples:
        >>> import aoi_gym
        >>> env = aoi_gym.make_sb3_env(num_envs=8, feedback="ack")
        >>> env.reset().shape  # 8 copies of 14 users
        (112, 12)
    """
    require_extra("train", "stable_baselines3")
    from aoi_gym.envs.sb3 import make_vec_env
    from aoi_gym.envs.views import TEAM

    if env_id is None:
        return make_vec_env(TEAM, num_envs, seed, dict(settings))
    env_id = choice("env_id", env_id, [*ENV_NAMES, *_TASK_IDS])
    if env_id in ENV_NAMES:
        return make_vec_env(ENV_NAMES[env_id], num_envs, seed, dict(settings))
    from aoi_gym.suite.lookup import task

    name, version, _ = _TASK_IDS[env_id]
    name, own = task(name, version=version)._team_arguments(dict(settings))  # type: ignore[arg-type]
    return make_vec_env(name, num_envs, seed, own)


def parallel_env(**settings: Unpack[EnvSettings]) -> "ChannelParallelEnv":
    """Make a PettingZoo environment in which every user is an agent, named `user_{cluster}_{n}`.

    It is also `pettingzoo.make("parallel", "AoI/Channel-v1")`. A critic can read `state()`.

    Args:
        **settings: The arguments of `vector_env`, with the same defaults. Peers are no agents. A
            user that leaves is terminated, and one that joins is a new agent. With `seats="all"`
            each seat is one agent instead, for libraries that need a fixed set.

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
