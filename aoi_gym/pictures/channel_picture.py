"""The channel's recent slots as a picture: who transmitted, above the age sawtooths."""

import textwrap
from typing import Any

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from aoi_gym.model.scenario import Scenario
from aoi_gym.pictures.style import house_style
from aoi_gym.pictures.trace import EMPTY, TRACE_SLOTS, Recent, caption, shown_shape
from aoi_gym.support.arrays import Array

# In the order of the trace's outcomes, and then the idle slot. Safe for colour-blind readers.
_COLOURS = {
    "silent": "#ffffff",
    "delivered": "#009e73",
    "collided": "#d55e00",
    "erased": "#cc79a7",
    "stale delivery": "#b8b8b8",
    "empty seat": "#4d4d4d",
    "idle slot": "#cfe6f7",
}
_IDLE = len(_COLOURS) - 1
_PASSIVE_COLOUR = "#0072b2"
_LEGEND_MARGIN = 14  # pixels


class ChannelPicture:
    def __init__(self, scenario: Scenario, window: bool = False, title: str = "") -> None:
        self._clusters, self._users = shown_shape(scenario)
        self._has_choices = scenario.choices > 1
        self._least_top = 4 * scenario.cluster_size
        self.has_window = window and _has_screen()
        with house_style():
            if self.has_window:
                from matplotlib import pyplot

                self._figure = pyplot.figure(figsize=(8, 5.6), dpi=100)
            else:
                FigureCanvasAgg(figure := Figure(figsize=(8, 5.6), dpi=100))
                self._figure = figure
            self._lay_out(scenario, ", ".join(filter(None, [title, caption(scenario)])))

    def pixels(self, recent: Recent) -> Array:
        self._update(recent)
        canvas: Any = self._figure.canvas
        with house_style():
            canvas.draw()
        return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()

    def show(self, recent: Recent, seconds: float) -> None:
        from matplotlib import pyplot

        self._update(recent)
        pyplot.pause(seconds)

    def close(self) -> None:
        if self.has_window:
            from matplotlib import pyplot

            pyplot.close(self._figure)

    def _lay_out(self, scenario: Scenario, title: str) -> None:
        rows = self._clusters * self._users
        self._raster, self._ages = self._figure.subplots(2, sharex=True)
        self._figure.subplots_adjust(left=0.11, top=0.91, bottom=0.09, hspace=0.08)
        colours = ListedColormap(list(_COLOURS.values()))
        self._image = self._raster.imshow(
            np.zeros((rows, TRACE_SLOTS)),
            colours,
            vmin=0,
            vmax=_IDLE,
            aspect="auto",
            interpolation="none",
        )
        for cluster in range(1, self._clusters + 1):
            self._raster.axhline(cluster * self._users, color="black", linewidth=0.8)
        middles = (np.arange(self._clusters) + 0.5) * self._users
        self._raster.set_yticks(middles, [f"cluster {c}" for c in range(self._clusters)])
        self._raster.set_title(textwrap.fill(title, 75))
        self._raster.grid(False)
        absent = {
            "erased": not (scenario.erasure or scenario.extensions.define("loses")),
            "stale delivery": not scenario.has_arrivals,
        }
        absent["empty seat"] = not scenario.smallest
        patches: list[Any] = [
            Patch(color=colour, label=kind)
            for kind, colour in list(_COLOURS.items())[1:]
            if not absent.get(kind)
        ]
        (self._arrivals,) = self._raster.plot(
            [], [], ".", color="black", markersize=3, label="arrival"
        )
        patches += [self._arrivals] if scenario.has_arrivals else []
        (self._newcomers,) = self._raster.plot(
            [], [], ">", color="black", markersize=4, label="newcomer"
        )
        patches += [self._newcomers] if scenario.churn or scenario.smallest else []
        title = "A digit is the choice." * self._has_choices
        self._raster.legend(
            handles=patches,
            title=title,
            title_fontsize="small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
        self._users_lines = self._ages.plot(
            np.zeros((1, rows)), color="grey", alpha=0.6, linewidth=0.7
        )
        self._users_lines[0].set_label("active users")
        (self._mean_line,) = self._ages.plot([], [], color="black", label="their mean")
        (self._passive_line,) = self._ages.plot([], [], color=_PASSIVE_COLOUR, label="passive")
        self._ages.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        self._ages.set(xlabel="slot", ylabel="age")
        self._make_room_for_legends()

    def _make_room_for_legends(self) -> None:
        """Once, because a layout engine would move the panels between frames."""
        legends = [panel.get_legend() for panel in (self._raster, self._ages)]
        widest = max(legend.get_window_extent().width for legend in legends)
        self._figure.subplots_adjust(right=1 - (widest + _LEGEND_MARGIN) / self._figure.bbox.width)

    def _update(self, recent: Recent) -> None:
        count, rows = len(recent.slots), self._clusters * self._users
        shown = (slice(None), slice(self._clusters), slice(self._users))
        cells = np.zeros((rows, TRACE_SLOTS))
        cells[:, :count] = recent.outcomes[shown].reshape(count, rows).T
        cells[:, :count][(recent.passive == 1) & (cells[:, :count] != EMPTY)] = _IDLE
        left = (float(recent.slots[0]) if count else 1) - 0.5
        self._image.set_data(cells)
        self._image.set_extent((left, left + TRACE_SLOTS, rows, 0))
        steps, users = np.nonzero(recent.arrivals[shown].reshape(count, rows))
        self._arrivals.set_data(recent.slots[steps], users + 0.5)
        steps, users = np.nonzero(recent.newcomers[shown].reshape(count, rows))
        self._newcomers.set_data(recent.slots[steps], users + 0.5)
        for old in list(self._raster.texts):
            old.remove()
        choices = recent.choices[shown].reshape(count, rows)
        for step, user in np.argwhere((choices >= 0) & self._has_choices):
            look = {
                "ha": "center",
                "va": "center",
                "fontsize": min(110 / rows, 6.5),
                "color": "white",
            }
            self._raster.text(recent.slots[step], user + 0.55, str(choices[step, user]), look)

        ages = recent.active[shown].reshape(count, rows)
        for line, column in zip(self._users_lines, ages.T, strict=True):
            line.set_data(recent.slots, np.where(column > 0, column, np.nan))
        self._mean_line.set_data(recent.slots, recent.active.mean((1, 2), where=recent.active > 0))
        self._passive_line.set_data(recent.slots, recent.passive)
        # The axis only grows, in steps, so that an animation does not jitter.
        oldest = max(ages.max(initial=1), recent.passive.max(initial=1))
        while self._least_top < oldest:
            self._least_top *= 2
        self._ages.set(xlim=(left, left + TRACE_SLOTS), ylim=(0, self._least_top))


def _has_screen() -> bool:
    from matplotlib.backends.registry import BackendFilter, backend_registry

    backends: Any = backend_registry
    headless = backends.list_builtin(BackendFilter.NON_INTERACTIVE)
    return matplotlib.get_backend().lower() not in headless
