"""Shows a task in its render mode. Drawing code loads only when a picture is asked for."""

from typing import TYPE_CHECKING, Any

import gymnasium

from aoi_gym.envs.task import Task
from aoi_gym.reports.channel_text import channel_text

if TYPE_CHECKING:
    from aoi_gym.reports.channel_picture import ChannelPicture

RENDER_FPS = 8


class Viewer:
    def __init__(self, task: Task) -> None:
        self._task = task
        self._picture: ChannelPicture | None = None

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_picture": None}  # a copy opens a window of its own

    def render(self, copy: int = 0) -> Any:
        task = self._task
        channel = task.channel
        if task.trace is None:
            gymnasium.logger.warn("render() needs a render_mode, given when the env is made")
            return None
        recent = task.trace.recent(channel, copy)
        if task.render_mode == "ansi":
            return channel_text(task.scenario, recent)
        if self._picture is None:
            from aoi_gym.reports.channel_picture import ChannelPicture

            self._picture = ChannelPicture(task.scenario, window=task.render_mode == "human")
        if task.render_mode == "rgb_array":
            return self._picture.pixels(recent)
        if self._picture.has_window:
            self._picture.show(recent, 1 / RENDER_FPS)
        else:
            print(channel_text(task.scenario, recent))
        return None

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None
