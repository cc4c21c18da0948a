"""Finds a task by its name or its Gymnasium id, or makes one for a scenario."""

from dataclasses import replace
from typing import Any

from aoi_gym.envs import single, vector
from aoi_gym.model.scenario import Scenario
from aoi_gym.suite.protocol import OPEN, Version, checked_version
from aoi_gym.suite.tasks import VERSIONS, Task
from aoi_gym.support.checks import InputError, choice

#: As in the suite's scenarios, a task of one's own scores about this many users for this many
#: slots for each user of a cluster.
_USERS, _SLOTS_PER_USER = 1800, 800


def task(
    problem: str | Scenario, feedback: str | None = None, *, version: Version | None = None
) -> Task:
    """Find one of the suite's tasks, or make one like them for a scenario of your own.

    Args:
        problem: A task's name, such as "ack/paper", or a scenario.
        feedback: For a scenario, the feedback level.
        version: For a name, the suite: 2 or "open". By default it is 2, if that has the name.

    Returns:
        The task. For a scenario, its reference is the lower bound, or else the F of `analytic`.

    Raises:
        InputError: If there is no such task, or a scenario comes without a level.

    Examples:
        >>> import aoi_gym
        >>> aoi_gym.suite.task("sense/shifting").scenario.smallest
        3
        >>> aoi_gym.suite.task(aoi_gym.Scenario(cluster_size=10), "ack").name
        'ack/N10_C2_w0.5_z1'
    """
    if isinstance(problem, Scenario) == (feedback is None):
        raise InputError(
            'task takes a name, as in task("ack/paper"), or a scenario and a level, as in '
            'task(scenario, "ack")'
        )
    if not isinstance(problem, Scenario):
        tasks = (
            {**VERSIONS[OPEN], **VERSIONS[2]}
            if version is None
            else VERSIONS[checked_version(version)]
        )
        return tasks[choice("task", problem, sorted(tasks))]
    like = VERSIONS[OPEN if problem.smallest else 2]["ack/paper"]
    runs = 128 if problem.smallest else min(max(_USERS // problem.n_users // 2 * 2, 16), 128)
    slots = max(like.method.slots or 0, _SLOTS_PER_USER * problem.cluster_size)
    own = replace(like, scenario=problem, feedback=str(feedback))
    return replace(own, method=replace(own.method, runs=runs, slots=slots))


def single_env(name: str, version: Version, **settings: Any) -> Any:
    """For `gymnasium.make`."""
    kind, settings = task(name, version=version)._lone_arguments(settings)
    return getattr(single, f"{kind}Env")(**settings)


def vector_env(name: str, version: Version, **settings: Any) -> Any:
    """For `gymnasium.make_vec`."""
    kind, settings = task(name, version=version)._lone_arguments(settings)
    return vector.ChannelVectorEnv(kind, **settings)
