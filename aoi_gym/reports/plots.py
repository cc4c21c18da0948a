"""The plots that `bench --out` writes."""

import textwrap
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_gym.model.per_user import sort_key, spelt
from aoi_gym.model.scenario import SCENARIO_FIELDS, axis_label, symbol_of
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.scores import Score, grouped, ranked
from aoi_gym.scoring.result import Result

MOST_PANELS = 6
_MOST_TICKS = 10
_CROSSED_OUT: dict[str, Any] = {
    "marker": "x",
    "markersize": 10,
    "color": "red",
    "label": "not converged",
}

Styles = dict[str, dict[str, Any]]
Drawer = Callable[[Axes, list[Score], Styles], None]


def write_plots(folder: Path, scores: Sequence[Score]) -> list[Path]:
    def across(name: str, shown: Sequence[Score] = scores) -> dict[str, list[Score]]:
        return grouped(shown, lambda result: result.scenario.described(name))

    swept = [name for name in SCENARIO_FIELDS if len({vars(r)[name] for _, r in scores}) > 1]
    plots: dict[str, tuple[dict[str, list[Score]], tuple[Drawer, ...]]] = {
        "objective": (across(""), (draw_ranking,)),
        **{
            f"objective_vs_{symbol_of(name)}": (across(name), (_drawer_against(name),))
            for name in swept
        },
        "tradeoff": (across("w"), (_draw_tradeoff,)),
        "tails": (across(""), (_tail_drawer("active"), _tail_drawer("passive"))),
        "attempt_chance": (across(""), (draw_attempt_probabilities,)),
    }
    if varying := [score for score in scores if score.result.smallest]:
        plots["age_vs_size"] = (across("", varying), (draw_age_by_size,))
    if mixes := [score for score in scores if score.result.groups]:
        plots["groups"] = (across("", mixes), (_draw_groups,))
    if "price" in swept:
        plots["age_vs_energy"] = (across("price"), (_draw_energy,))
    return [file for name, plot in plots.items() for file in write_panels(folder / name, *plot)]


def write_panels(
    stem: Path, groups: dict[str, list[Score]], drawers: Sequence[Drawer]
) -> list[Path]:
    """A panel for each group and drawer. Of too many groups, an even spread is shown."""
    titles = list(groups)
    shown = min(len(titles), MOST_PANELS // len(drawers))
    chosen = [titles[round(place)] for place in np.linspace(0, len(titles) - 1, shown)]
    styles = styles_of([score for group in groups.values() for score in group])
    with house_style():
        bars = max(map(len, groups.values())) if draw_ranking in drawers else 0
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


def draw_ranking(panel: Axes, scores: list[Score], styles: Styles) -> None:
    rows = ranked(scores)
    objectives = [result.objective for _, result in rows if result.converged] or [1]
    # One poor policy must not squash the rest; its figure is printed beside its bar.
    right = min(max(objectives), 2.5 * float(np.median(objectives))) or max(objectives) or 1
    for place, (_, result) in enumerate(rows):
        if not result.converged:
            panel.text(0, place, " not converged", va="center", style="italic")
            continue
        margin = result.ci95[1] - result.objective
        error = margin if np.isfinite(margin) and result.objective <= right else None
        length = min(result.objective, right)
        panel.barh(place, length, xerr=error, color=figures.LEVEL_COLOURS[result.feedback])
        cut = "" if result.objective <= right else " (cut)"
        panel.text(length + (error or 0), place, f" {result.objective:.4g}{cut}", va="center")
    if (bound := rows[0].result.lower_bound) is not None:
        panel.axvline(bound, color="black", linestyle=":", label="lower bound")
    for level in grouped(rows, lambda result: result.feedback):
        panel.plot(
            [],
            [],
            "s",
            color=figures.LEVEL_COLOURS[level],
            markersize=8,
            label=f"feedback: {level}",
        )
    panel.set_yticks(range(len(rows)), [figures.wrapped(label) for label, _ in rows])
    panel.set(xlim=(0, 1.2 * right), ylim=(len(rows) - 0.4, -0.6))
    panel.set_xlabel("F, with its 95% interval (lower is better)")
    panel.grid(False, axis="y")


def draw_attempt_probabilities(panel: Axes, scores: list[Score], styles: Styles) -> None:
    known = [
        score for score in _converged(scores) if score.result.curves.keys() & {"h", "measured_h"}
    ]
    gaps = [result.cluster_size / result.attempts for _, result in known if result.attempts > 0]
    right = max(round(1.8 * max(gaps, default=5)), 3)
    for label, result in known:
        slots, probabilities = result.curves.get("h") or result.curves["measured_h"]
        end = max(right, slots[-1]) if "h" in result.curves else slots[-1] + 1
        panel.step(
            [*slots, end],
            [*probabilities, probabilities[-1]],
            where="post",
            **_sparsely_marked(styles, label),
        )
    panel.set(xlim=(1, right), ylim=(-0.02, 1.02))
    panel.set(
        xlabel="k, the slots since the last attempt", ylabel="h(k), the probability of sending"
    )


def _drawn(bound: float | None) -> float:
    return np.nan if bound is None else bound


def _converged(scores: list[Score]) -> list[Score]:
    return [score for score in scores if score.result.converged]


def _sparsely_marked(styles: Styles, label: str) -> dict[str, Any]:
    """Each line's markers start at a place of their own, so that equal lines all show."""
    return {**styles[label], "markevery": (0.2 * list(styles).index(label) / len(styles), 0.2)}


def _drawer_against(name: str) -> Drawer:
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


def _draw_tradeoff(panel: Axes, scores: list[Score], styles: Styles) -> None:
    # At w = 0 and w = 1 one of the two ages is not judged, and may not have converged.
    for label, results in by_policy(
        [score for score in _converged(scores) if 0 < score.result.w < 1]
    ).items():
        panel.plot([r.active for r in results], [r.passive for r in results], **styles[label])
    if panel.get_lines():
        figures.log_scale(panel, "x")
        figures.log_scale(panel, "y")
    z = scores[0].result.z
    label = "mean {} age" if z == 1 else f"E[{{}} age^{z}]"
    if scores[0].result.penalty != "power" or scores[0].result.scenario.extensions.define("cost"):
        label = "mean penalty of the {} age"
    panel.set(xlabel=label.format("active"), ylabel=label.format("passive"))


def _draw_energy(panel: Axes, scores: list[Score], styles: Styles) -> None:
    for label, results in by_policy(_converged(scores), "price").items():
        attempts = [result.attempts / result.cluster_size for result in results]
        ages = [result.objective - result.price_part for result in results]
        panel.plot(attempts, ages, **styles[label])
    panel.set(xlabel="attempts for each user and slot", ylabel="the ages' part of F")


def draw_age_by_size(panel: Axes, scores: list[Score], styles: Styles) -> None:
    for label, result in scores:
        panel.plot(*result.curves["age_by_size"], **_sparsely_marked(styles, label))
    figures.log_scale(panel, "x")
    figures.log_scale(panel, "y")
    panel.set(xlabel="users present in a cluster", ylabel="mean age")


def _draw_groups(panel: Axes, scores: list[Score], styles: Styles) -> None:
    """Neighbouring bars of one colour are the groups of one mix."""
    places, names, place = [], [], 0.0
    for label, result in scores:
        colour = styles[label]["color"]
        for group in result.groups:
            panel.barh(place, group["mean_age"], color=colour)
            panel.text(group["mean_age"], place, f" {group['mean_age']:.4g}", va="center")
            places.append(place)
            names.append(figures.wrapped(f"{group['users']} of {group['policy']}"))
            place += 1
        panel.plot([], [], "s", color=colour, markersize=8, label=label)
        place += 0.5
    panel.set_yticks(places, names)
    panel.set(xlabel="a user's mean age", ylim=(place - 0.9, -0.6))
    panel.margins(x=0.15)
    panel.grid(False, axis="y")


def _tail_drawer(kind: str) -> Drawer:
    def draw(panel: Axes, scores: list[Score], styles: Styles) -> None:
        if not (scores := _converged(scores)):
            panel.text(0.5, 0.5, "nothing converged", ha="center")
            return
        for label, result in scores:
            panel.plot(*result.curves[f"{kind}_tail"], **_sparsely_marked(styles, label))
        figures.log_scale(panel, "y")
        usual = float(np.median([vars(result)[f"{kind}_p99"] for _, result in scores]))
        panel.set(
            xlabel=f"{kind} age a", ylabel="P(age > a)", xlim=(0, 2.5 * usual), ylim=(1e-4, 1.1)
        )

    return draw
