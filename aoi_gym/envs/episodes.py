"""When each copy's episode ends, and how its next begins."""

import math
from collections.abc import Callable

import numpy as np

from aoi_gym.envs.task import EnvTask
from aoi_gym.support.arrays import Flags
from aoi_gym.support.checks import whole


class Episodes:
    """With mixed starts the first episodes are cut short, so that the copies end in turn."""

    def __init__(self, task: EnvTask, max_episode_steps: object) -> None:
        self._task, self.limit, copies = task, episode_limit(max_episode_steps), task.copies
        is_staggered = task.has_mixed_starts
        self._first_shares = np.arange(copies, 0, -1) / copies if is_staggered else np.ones(copies)
        self.start()

    def start(self) -> None:
        """Once the task has been reset."""
        self._now = 0
        self._began = np.zeros(len(self._first_shares), np.int64)
        self._ends = np.ceil(self.limit * self._first_shares)
        self._next_end = float(self._ends.min())

    def advance(self, steps: int = 1) -> Flags | None:
        """Which copies' episodes have just ended, or None if none has."""
        self._now += steps
        if self._now < self._next_end:
            return None
        has_ended: Flags = self._ends <= self._now
        self._ends[has_ended] = math.inf
        self._next_end = float(self._ends.min())
        return has_ended

    def begin_again(self, copies: Flags, reset: Callable[[], object]) -> None:
        """Without mixed starts all copies end together, and the environment's `reset` serves."""
        if not self._task.has_mixed_starts:
            reset()
            return
        self._task.restart(copies)
        self._began[copies], self._ends[copies] = self._now, self._now + self.limit
        self._next_end = float(self._ends.min())

    def is_whole(self, copy: int) -> bool:
        """Whether the copy's episode, which has just ended, was not cut short."""
        return self._now - int(self._began[copy]) == self.limit


def episode_limit(max_episode_steps: object) -> float:
    """None and Gymnasium's -1 both mean that episodes never end."""
    if max_episode_steps is None or max_episode_steps == -1:
        return math.inf
    return whole("max_episode_steps", max_episode_steps, 1, 10**15)
