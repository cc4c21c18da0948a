"""Shows a task in its render mode. Drawing code loads only when a picture is asked for."""

import importlib
import io
import sys
import time
from typing import TYPE_CHECKING, Any

import gymnasium

from aoi_gym.envs.task import EnvTask
from aoi_gym.pictures.channel_text import channel_text
from aoi_gym.support.arrays import Array

if TYPE_CHECKING:
    from aoi_gym.pictures.channel_picture import ChannelPicture

RENDER_FPS = 8


class Viewer:
    def __init__(self, task: EnvTask) -> None:
        self._task = task
        self._picture: ChannelPicture | None = None
        self._outputs: dict[int, Any] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_picture": None, "_outputs": {}}  # a copy opens a window of its own

    def render(self, copy: int = 0) -> Any:
        task = self._task
        channel = task.channel
        if task.trace is None:
            gymnasium.logger.warn("render() needs a render_mode, given when the env is made")
            return None
        recent = task.trace.recent(channel, copy)
        if task.render_mode == "ansi":
            return channel_text(task.scenario, recent)
        notebook = _notebook()
        if self._picture is None:
            from aoi_gym.pictures.channel_picture import ChannelPicture

            window = task.render_mode == "human" and notebook is None
            self._picture = ChannelPicture(task.scenario, window)
        if task.render_mode == "rgb_array":
            return self._picture.pixels(recent)
        if notebook is not None:
            self._show_in_cell(notebook.execution_count, self._picture.pixels(recent))
        elif self._picture.has_window:
            self._picture.show(recent, 1 / RENDER_FPS)
        else:
            print(channel_text(task.scenario, recent))
        return None

    def close(self) -> None:
        if self._picture is not None:
            self._picture.close()
            self._picture = None

    def _show_in_cell(self, cell: int, pixels: Array) -> None:
        """Each cell that steps the environment gets one picture, which moves."""
        from PIL import Image

        Image.fromarray(pixels).save(png := io.BytesIO(), "PNG")
        display = importlib.import_module("IPython.display")
        if cell in self._outputs:
            self._outputs[cell].update(display.Image(png.getvalue()))
        else:
            self._outputs = {cell: display.display(display.Image(png.getvalue()), display_id=True)}
        time.sleep(1 / RENDER_FPS)


def _notebook() -> Any:
    """The running notebook's shell, or None."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return shell if hasattr(shell, "kernel") else None
