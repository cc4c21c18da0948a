"""Twenty named tasks, one fixed way to score them, and frozen references."""

from aoi_gym.suite.report import Report
from aoi_gym.suite.running import run
from aoi_gym.suite.tasks import TASKS, VERSION, Task

__all__ = ["TASKS", "VERSION", "Report", "Task", "run"]
