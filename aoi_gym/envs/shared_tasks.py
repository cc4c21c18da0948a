"""The task in which one policy acts in many rows: for each user, or for each cluster."""

from typing import Any

from aoi_gym.envs.ranked_tasks import RANKED, RankedRowsTask
from aoi_gym.envs.task import EnvTask
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.model.levels import level_named
from aoi_gym.support.checks import choice


def shared_task(num_envs: int, *, feedback: str = "none", **settings: Any) -> EnvTask:
    if not level_named("feedback", feedback).is_central:
        return TeamTask(num_envs, feedback=feedback, **settings)
    choice("observation for a controller's rows", settings.pop("observation", "ranked"), RANKED)
    return RankedRowsTask(num_envs, **settings)
