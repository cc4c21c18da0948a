"""Named tasks and one fixed way to score them, in frozen versions."""

from aoi_gym.suite.lookup import task
from aoi_gym.suite.protocol import VERSION
from aoi_gym.suite.report import Report
from aoi_gym.suite.running import run
from aoi_gym.suite.tasks import TASKS, VERSIONS, Task

__all__ = ["TASKS", "VERSION", "VERSIONS", "Report", "Task", "run", "task"]
