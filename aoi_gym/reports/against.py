"""F against one field of the scenario."""

from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from aoi_gym.model.fields import sort_key, spelt
from aoi_gym.model.scenario import SCENARIO_FIELDS, axis_label, symbol_of
from aoi_gym.reports import figures
from aoi_gym.reports.figures import Drawer, Styles, draw_panels
from aoi_gym.reports.scores import Score, by_policy, grouped
from aoi_gym.scoring.result import Result, as_result
from aoi_gym.support.checks import InputError, choice, shown

_MOST_TICKS = 10
#: In characters, across a panel.
_ROOM_FOR_TICKS = 40
_CROSSED_OUT: dict[str, Any] = {
    "marker": "x",
    "markersize": 10,
    "color": "red",
    "label": "not converged",
}


def plot(rows: Iterable[Result | Mapping[str, Any]], x: str, *, column: bool = False) -> Figure:
    """Draw F against one field of the scenario, with a line for each policy.

    Args:
        rows: Results, or rows from `sweep` or `load_results`.
        x: The field, such as "cluster_size". Any other that varies gets a panel for each value.
        column: True fits the figure to one column of a paper, 3.5 inches wide.

    Returns:
        A Matplotlib figure. Each policy has a marker of its own, so it can be printed in grey.

    Raises:
        InputError: If there are no rows, or `x` is no field.

    Examples:
        >>> import aoi_gym
        >>> rows = aoi_gym.sweep(["analytic", "aloha"], cluster_size=[5, 10], slots=1000, jobs=1)
        >>> aoi_gym.plot(rows, x="cluster_size", column=True).savefig("sizes.pdf")
    """
    names = {spelling: name for name in SCENARIO_FIELDS for spelling in (name, symbol_of(name))}
    field = names[choice("x", x, names)]
    results = [as_result("each of rows", row) for row in _listed(rows)]
    groups = grouped(_labelled(results), lambda result: result.scenario.described(field))
    return draw_panels(groups, [drawer_against(field)], column=column)


def _listed(rows: Any) -> list[Any]:
    if isinstance(rows, Mapping) or not isinstance(rows, Iterable) or not (found := list(rows)):
        raise InputError(f"rows must be a list of results or of rows from sweep, got {shown(rows)}")
    return found


def _labelled(results: list[Result]) -> list[Score]:
    """A row has only its policy's name, so namesakes are told apart by their order."""
    scores, seen = [], Counter[Any]()
    for result in results:
        seen[result.policy, result.scenario] += 1
        count = seen[result.policy, result.scenario]
        scores.append(Score(result.policy + f"#{count}" * (count > 1), result))
    return scores


def _drawn(bound: float | None) -> float:
    return np.nan if bound is None else bound


def drawer_against(name: str) -> Drawer:
    def draw(panel: Axes, scores: list[Score], styles: Styles) -> None:
        values = sorted({vars(result)[name] for _, result in scores}, key=sort_key)
        has_lists = any(isinstance(value, tuple | str | None) for value in values)
        place = {value: order if has_lists else value for order, value in enumerate(values)}
        unconverged = Counter[Any]()
        for label, results in by_policy(scores, name).items():
            x, style = [place[vars(result)[name]] for result in results], styles[label]
            low, y, high = np.array(
                [
                    (r.ci95[0], r.objective, r.ci95[1]) if r.converged else (np.nan,) * 3
                    for r in results
                ]
            ).T
            panel.plot(x, y, **style)
            panel.vlines(
                x, np.maximum(low, y / 10), np.minimum(high, y * 10), style["color"], linewidth=1
            )
            for at in np.array(x)[np.isnan(y)]:
                look: dict[str, Any] = {
                    **style,
                    "linestyle": "",
                    "label": "_child",
                    "transform": panel.get_xaxis_transform(),
                }
                panel.plot(at, 0.965 - 0.045 * unconverged[at], **look)
                panel.plot(at, 0.965 - 0.045 * unconverged[at], **look | _CROSSED_OUT)
                unconverged[at] += 1
        bounds = {place[vars(result)[name]]: _drawn(result.lower_bound) for _, result in scores}
        panel.plot(
            *zip(*sorted(bounds.items()), strict=True),
            ":_",
            color="black",
            markersize=12,
            label="_child" if np.isnan(list(bounds.values())).all() else "lower bound",
        )
        figures.log_scale(panel, "y")
        if unconverged and panel.get_ylim()[0] > 0:  # room for them above the curves
            bottom, top = panel.get_ylim()
            panel.set_ylim(top=top * (top / bottom) ** (0.06 * max(unconverged.values()) + 0.02))
        if not has_lists and name != "w" and 0 < 8 * values[0] <= values[-1]:
            figures.log_scale(panel, "x")
        if has_lists or (name != "w" and len(values) <= _MOST_TICKS):
            labels = [spelt(value, ".3g") for value in values]
            is_crowded = len(labels) * max(map(len, labels)) > _ROOM_FOR_TICKS
            slant: Any = (
                {"rotation": 25, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
            )
            panel.set_xticks(list(place.values()), [figures.wrapped(x) for x in labels], **slant)
        panel.set(xlabel=axis_label(name), ylabel="F, with its 95% interval")

    return draw
