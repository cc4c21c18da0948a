"""A figure with a panel for each group of scores."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_gym.model.per_user import sort_key
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.scores import Score
from aoi_gym.scoring.result import Result

MOST_PANELS = 6

Styles = dict[str, dict[str, Any]]
Drawer = Callable[[Axes, list[Score], Styles], None]


def write_panels(
    stem: Path, groups: dict[str, list[Score]], drawers: Sequence[Drawer], bars: int = 0
) -> list[Path]:
    """A panel for each group and drawer. Of too many groups, an even spread is shown.

    A panel is made tall enough for `bars` labelled bars.
    """
    titles = list(groups)
    shown = min(len(titles), MOST_PANELS // len(drawers))
    chosen = [titles[round(place)] for place in np.linspace(0, len(titles) - 1, shown)]
    styles = styles_of([score for group in groups.values() for score in group])
    with house_style():
        lines = max(figures.wrapped(label).count("\n") for label in styles) + 1
        height = max(3.5, (0.06 + 0.14 * lines) * bars + 0.8)
        figure, axes = figures.panels(shown * len(drawers), height=height)
        jobs = [(title, draw) for title in chosen for draw in drawers]
        for panel, (title, draw) in zip(axes, jobs, strict=True):
            panel.set_title(textwrap.fill(title, 50))
            draw(panel, groups[title], styles)
        if shown < len(titles):
            figure.suptitle(f"{shown} of the grid's {len(titles)} panels")
        figures.shared_legend(figure, axes)
        return figures.save(figure, stem)


def styles_of(scores: Sequence[Score]) -> Styles:
    return figures.line_styles({label: result.feedback for label, result in scores})


def by_policy(scores: Sequence[Score], along: str = "w") -> dict[str, list[Result]]:
    """Each policy's results, in the order of that field."""
    series: dict[str, list[Result]] = {label: [] for label, _ in scores}
    for label, result in sorted(scores, key=lambda score: sort_key(vars(score.result)[along])):
        series[label].append(result)
    return series
