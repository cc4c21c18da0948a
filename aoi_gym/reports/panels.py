"""A figure with a panel for each group of scores."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.scores import Score

MOST_PANELS = 6

Styles = dict[str, dict[str, Any]]
Drawer = Callable[[Axes, list[Score], Styles], None]


def write_panels(
    stem: Path, groups: dict[str, list[Score]], drawers: Sequence[Drawer], **layout: Any
) -> list[Path]:
    with house_style():
        return figures.save(draw_panels(groups, drawers, **layout), stem)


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
        lines = max(figures.wrapped(label).count("\n") for label in styles) + 1
        height = max(2.5 if column else 3.5, (0.06 + 0.14 * lines) * bars + 0.8)
        make = figures.column_panels if column else figures.panels
        figure, axes = make(shown * len(drawers), height=height)
        jobs = [(title, draw) for title in chosen for draw in drawers]
        for panel, (title, draw) in zip(axes, jobs, strict=True):
            panel.set_title(figures.in_lines(title, 32 if column else 50))
            draw(panel, groups[title], styles)
            if column:
                panel.set_xlabel(textwrap.fill(panel.get_xlabel(), 26 if bars else 40))
        if shown < len(titles):
            figure.suptitle(f"{shown} of the grid's {len(titles)} panels")
        figures.shared_legend(figure, axes)
    return figure


def styles_of(scores: Sequence[Score]) -> Styles:
    return figures.line_styles({label: result.feedback for label, result in scores})
