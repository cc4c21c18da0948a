"""What all figures share: style, colours, panels and saving. None of it touches pyplot's state."""

import io
import itertools
import math
import re
import textwrap
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter

from aoi_gym.catalog.names import policy_names
from aoi_gym.model.levels import LEVELS, NONE
from aoi_gym.pictures.style import house_style
from aoi_gym.reports.scores import Score
from aoi_gym.support.files import write_atomically

_COLOURS = (
    *("#000000", "#7f7f7f", "#bcbd22", "#ff7f0e", "#8c564b", "#2ca02c", "#17becf", "#1f77b4"),
    *("#d62728", "#e377c2", "#9467bd", "#ad1457", "#006d5b", "#f4a582", "#393b79", "#637939"),
    *("#8c6d31", "#6baed6", "#fd8d3c", "#756bb1", "#00a087", "#b15928", "#6a3d9a", "#e6ab02"),
    *("#56b4e9", "#a6761d", "#66a61e", "#cc79a7", "#01665e", "#bf5b17", "#f0027f", "#386cb0"),
    *("#8e0152", "#4d9221", "#5e4fa2", "#c51b7d", "#35978f", "#a50f15", "#4b6c00"),
)
# Twenty-four looks: each of these filled, and then hollow.
_MARKERS = "osD^vP<>*hpd"
_LABEL_WIDTH = 32
#: One column of a two-column paper.
COLUMN_INCHES = 3.5
#: The first to get a look, so that the default figures have the clearest.
_USUAL = (
    "analytic",
    "aloha",
    "optimal-aloha",
    "ata",
    "wait-and-go",
    "jittered-frame",
    "quick-retry",
    "sticky-slot",
    "ppo",
    "ppo-ack",
    "ppo-sense",
)
_BORROWED_FIRST = (7, 10, 8, 5, 3, 6, 11)
#: By feedback level.
LEVEL_COLOURS = dict(zip(LEVELS, itertools.cycle(["#4c78a8", "#f58518", "#b279a2", "#54a24b"])))
_LINES = dict(zip(LEVELS, itertools.cycle(["-", "--", (0, (5, 1, 1, 1, 1, 1)), "-."])))


def line_styles(levels: dict[str, str]) -> dict[str, dict[str, Any]]:
    """A look for each label, given its feedback level. Built-in names always get the same one."""
    order = list(dict.fromkeys([*_USUAL, *policy_names()]))
    # The others first borrow the looks of built-in policies that are not drawn, boldest first.
    spare = [place for place in _BORROWED_FIRST if order[place] not in levels]
    spare += [at for at, name in enumerate(order) if name not in levels and at not in spare]
    others = [label for label in levels if label not in order]
    places = {name: place for place, name in enumerate(order)}
    places |= zip(others, itertools.chain(spare, itertools.count(len(order))), strict=False)
    return {
        label: {
            "color": _COLOURS[places[label] % len(_COLOURS)],
            "marker": _MARKERS[places[label] % len(_MARKERS)],
            "fillstyle": ("full", "none")[places[label] // len(_MARKERS) % 2],
            "linestyle": _LINES[level],
            # Bolder, so that the reference shows behind a policy that equals it.
            "linewidth": 3 if label == "analytic" else 1.4,
            "markersize": 7 if label == "analytic" else 5,
            "label": label if level == NONE.name else f"{label} ({level})",
        }
        for label, level in levels.items()
    }


def wrapped(label: str) -> str:
    """A long path must not squeeze the panels out of the figure."""
    return in_lines(label if len(label) <= 90 else f"...{label[-87:]}", _LABEL_WIDTH)


def in_lines(text: str, width: int) -> str:
    """It breaks after a colon, a comma, a slash or a space, and so not inside a number."""
    lines = [""]
    for part in re.split(r"(?<=[:,/ ])", text):
        if len(lines[-1] + part) <= width:
            lines[-1] += part
        else:
            lines += textwrap.wrap(part, width, drop_whitespace=False)
    return "\n".join(filter(str.strip, lines))


def panels(count: int, width: float = 4.8, height: float = 3.5) -> tuple[Figure, list[Axes]]:
    columns = min(count, 2)
    rows = math.ceil(count / columns)
    figure = Figure(figsize=(width * columns + 2.3, height * rows + 0.3), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def column_panels(count: int, height: float) -> tuple[Figure, list[Axes]]:
    """One above the other, at the size at which a paper prints them."""
    figure = Figure(figsize=(COLUMN_INCHES, height * count), layout="constrained")
    return figure, [figure.add_subplot(count, 1, place + 1) for place in range(count)]


def shared_legend(figure: Figure, axes: Iterable[Axes]) -> None:
    lines = {str(line.get_label()): line for panel in axes for line in panel.get_lines()}
    # Matplotlib names unlabelled lines "_child…", and would hide any label with a leading "_".
    keys_last = sorted(lines, key=lambda label: label in ("not converged", "lower bound"))
    named = {label: lines[label] for label in keys_last if not label.startswith("_child")}
    labels = [textwrap.indent(wrapped(label), " ") for label in named]
    inches = 0.135 * sum(1.45 + label.count("\n") for label in labels)
    if named and figure.get_figwidth() == COLUMN_INCHES:
        columns = 2 if max(map(len, labels)) <= _LABEL_WIDTH / 2 + 2 else 1
        figure.set_figheight(figure.get_figheight() + inches / columns)
        figure.legend(
            list(named.values()),
            labels,
            loc="outside lower center",
            ncols=columns,
            fontsize="small",
        )
    elif named:
        figure.set_figheight(max(figure.get_figheight(), inches + 0.3))
        figure.legend(list(named.values()), labels, loc="outside right center")


def log_scale(panel: Axes, axis: str) -> None:
    """Call it after drawing. It stays linear if a value is 0, as under a deadline.

    The ticks are plain numbers, as the style has no mathematical text.
    """
    lines = [np.ravel(getattr(line, f"get_{axis}data")()) for line in panel.get_lines()]
    if any((values == 0).any() for values in lines):
        return
    getattr(panel, f"set_{axis}scale")("log")
    low, high = getattr(panel, f"get_{axis}lim")()
    steps = (1,) if high > 1000 * low else (1, 2, 5) if high > 10 * low else (1, 1.5, 2, 3, 5, 7)
    ticks = getattr(panel, f"{axis}axis")
    ticks.set_major_locator(LogLocator(subs=steps))
    ticks.set_major_formatter("{x:g}")
    ticks.set_minor_formatter(NullFormatter())


def save(figure: Figure, stem: Path) -> list[Path]:
    paths = [stem.with_name(f"{stem.name}.{suffix}") for suffix in ("png", "pdf")]
    dpi = 300 if figure.get_figwidth() == COLUMN_INCHES else 130
    for path in paths:
        figure.savefig(content := io.BytesIO(), format=path.suffix[1:], dpi=dpi)
        figure.set_layout_engine("none")  # laying it out is half of the time, and is done
        write_atomically(path, content.getvalue())
    return paths


MOST_PANELS = 6

Styles = dict[str, dict[str, Any]]
Drawer = Callable[[Axes, list[Score], Styles], None]


def write_panels(
    stem: Path, groups: dict[str, list[Score]], drawers: Sequence[Drawer], **layout: Any
) -> list[Path]:
    with house_style():
        return save(draw_panels(groups, drawers, **layout), stem)


def draw_panels(
    groups: dict[str, list[Score]], drawers: Sequence[Drawer], bars: int = 0, column: bool = False
) -> Figure:
    """A panel for each group and drawer. Of too many groups, an even spread is shown.

    A panel is made tall enough for `bars` labelled bars. `column` fits a paper's column.
    """
    titles = list(groups)
    shown = min(len(titles), MOST_PANELS // len(drawers))
    chosen = [titles[round(place)] for place in np.linspace(0, len(titles) - 1, shown)]
    styles = styles_of([score for group in groups.values() for score in group])
    with house_style():
        lines = max(wrapped(label).count("\n") for label in styles) + 1
        height = max(2.5 if column else 3.5, (0.06 + 0.14 * lines) * bars + 0.8)
        make = column_panels if column else panels
        figure, axes = make(shown * len(drawers), height=height)
        jobs = [(title, draw) for title in chosen for draw in drawers]
        for panel, (title, draw) in zip(axes, jobs, strict=True):
            panel.set_title(in_lines(title, 32 if column else 50))
            draw(panel, groups[title], styles)
            if column:
                panel.set_xlabel(textwrap.fill(panel.get_xlabel(), 26 if bars else 40))
        if shown < len(titles):
            figure.suptitle(f"{shown} of the grid's {len(titles)} panels")
        shared_legend(figure, axes)
    return figure


def styles_of(scores: Sequence[Score]) -> Styles:
    return line_styles({label: result.feedback for label, result in scores})
