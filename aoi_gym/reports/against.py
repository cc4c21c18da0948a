"""F against one field of the scenario."""

from collections import Counter
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_gym.model.per_user import sort_key, spelt
from aoi_gym.model.scenario import axis_label
from aoi_gym.reports import figures
from aoi_gym.reports.panels import Drawer, Styles, by_policy
from aoi_gym.reports.scores import Score

_MOST_TICKS = 10
_CROSSED_OUT: dict[str, Any] = {
    "marker": "x",
    "markersize": 10,
    "color": "red",
    "label": "not converged",
}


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
            label="_" if np.isnan(list(bounds.values())).all() else "lower bound",
        )
        figures.log_scale(panel, "y")
        if unconverged and panel.get_ylim()[0] > 0:  # room for them above the curves
            bottom, top = panel.get_ylim()
            panel.set_ylim(top=top * (top / bottom) ** (0.06 * max(unconverged.values()) + 0.02))
        if not has_lists and name != "w" and 0 < 8 * values[0] <= values[-1]:
            figures.log_scale(panel, "x")
        if has_lists or (name != "w" and len(values) <= _MOST_TICKS):
            panel.set_xticks(list(place.values()), [spelt(value, ".3g") for value in values])
        panel.set(xlabel=axis_label(name), ylabel="F, with its 95% interval")

    return draw
