"""The plots that `bench --out` writes. Only converged results are drawn."""

import textwrap
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_gym.reports import figures
from aoi_gym.reports.scores import Score, grouped, ranked
from aoi_gym.scoring.result import Result

MOST_PANELS = 6

Styles = dict[str, dict[str, Any]]
Drawer = Callable[[Axes, list[Score], Styles], None]


def write_plots(folder: Path, scores: Sequence[Score]) -> list[Path]:
    by_scenario = grouped(scores, lambda result: str(result.scenario))
    across_w = grouped(scores, name_without_w)
    plots: dict[str, tuple[dict[str, list[Score]], tuple[Drawer, ...]]] = {
        "objective": (by_scenario, (draw_ranking,)),
        "objective_vs_w": (across_w, (_draw_against_w,)),
        "tradeoff": (across_w, (_draw_tradeoff,)),
        "tails": (by_scenario, (_tail_drawer("active"), _tail_drawer("passive"))),
        "attempt_chance": (by_scenario, (draw_attempt_chances,)),
    }
    return [write_panels(folder / name, *plot) for name, plot in plots.items()]


def write_panels(stem: Path, groups: dict[str, list[Score]], drawers: Sequence[Drawer]) -> Path:
    """A panel for each group and drawer. Of too many groups, an even spread is shown."""
    titles = list(groups)
    shown = min(len(titles), MOST_PANELS // len(drawers))
    chosen = [titles[round(place)] for place in np.linspace(0, len(titles) - 1, shown)]
    styles = styles_of([score for group in groups.values() for score in group])
    with figures.house_style():
        figure, axes = figures.panels(shown * len(drawers))
        jobs = [(title, draw) for title in chosen for draw in drawers]
        for panel, (title, draw) in zip(axes, jobs, strict=True):
            panel.set_title(textwrap.fill(title, 50))
            if converged := [score for score in groups[title] if score.result.converged]:
                draw(panel, converged, styles)
            else:
                panel.text(0.5, 0.5, "nothing converged", ha="center")
        if shown < len(titles):
            figure.suptitle(f"{shown} of the grid's {len(titles)} panels")
        figures.shared_legend(figure, axes)
        return figures.save(figure, stem)[0]


def styles_of(scores: Sequence[Score]) -> Styles:
    return figures.line_styles({label: result.feedback for label, result in scores})


def by_policy(scores: Sequence[Score]) -> dict[str, list[Result]]:
    """Each policy's results, in the order of w."""
    series: dict[str, list[Result]] = {label: [] for label, _ in scores}
    for label, result in sorted(scores, key=lambda score: score.result.w):
        series[label].append(result)
    return series


def draw_ranking(panel: Axes, scores: list[Score], styles: Styles) -> None:
    rows = ranked(scores)
    # One poor policy must not squash the rest; its figure is printed beside its bar.
    right = max(result.objective for _, result in rows)
    right = min(right, 2.5 * float(np.median([result.objective for _, result in rows])))
    for place, (_, result) in enumerate(rows):
        margin = result.ci95[1] - result.objective
        error = margin if np.isfinite(margin) and result.objective <= right else None
        length = min(result.objective, right)
        panel.barh(place, length, xerr=error, color=figures.LEVEL_COLOURS[result.feedback])
        cut = "" if result.objective <= right else " (cut)"
        panel.text(length + (error or 0), place, f" {result.objective:.4g}{cut}", va="center")
    panel.axvline(rows[0].result.lower_bound, color="black", linestyle=":", label="lower bound")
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


def draw_attempt_chances(panel: Axes, scores: list[Score], styles: Styles) -> None:
    known = [score for score in scores if score.result.curves.keys() & {"h", "measured_h"}]
    gaps = [result.cluster_size / result.attempts for _, result in known if result.attempts > 0]
    right = max(round(1.8 * max(gaps, default=5)), 3)
    for label, result in known:
        slots, chances = result.curves.get("h") or result.curves["measured_h"]
        end = max(right, slots[-1]) if "h" in result.curves else slots[-1] + 1
        panel.step(
            [*slots, end], [*chances, chances[-1]], where="post", **_without_marker(styles[label])
        )
    panel.set(xlim=(1, right), ylim=(-0.02, 1.02))
    panel.set(xlabel="k, the slots since the last attempt", ylabel="h(k), the chance to transmit")


def name_without_w(result: Result) -> str:
    return result.scenario.described("w")


def _without_marker(style: dict[str, Any]) -> dict[str, Any]:
    return {**style, "marker": ""}


def _draw_against_w(panel: Axes, scores: list[Score], styles: Styles) -> None:
    for label, results in by_policy(scores).items():
        panel.plot([r.w for r in results], [r.objective for r in results], **styles[label])
    weights, bounds = zip(*sorted({(r.w, r.lower_bound) for _, r in scores}), strict=True)
    panel.plot(weights, bounds, ":_", color="black", markersize=12, label="lower bound")
    figures.log_scale(panel, "y")
    panel.set(xlabel="w, the weight of the active users", ylabel="F", xlim=(-0.03, 1.03))


def _draw_tradeoff(panel: Axes, scores: list[Score], styles: Styles) -> None:
    # At w = 0 and w = 1 one of the two ages is not judged, and may not have converged.
    for label, results in by_policy([score for score in scores if 0 < score.result.w < 1]).items():
        panel.plot([r.active for r in results], [r.passive for r in results], **styles[label])
    if panel.get_lines():
        figures.log_scale(panel, "x")
        figures.log_scale(panel, "y")
    power = scores[0].result.z
    panel.set(xlabel=f"E[active age^{power}]", ylabel=f"E[passive age^{power}]")


def _tail_drawer(kind: str) -> Drawer:
    def draw(panel: Axes, scores: list[Score], styles: Styles) -> None:
        for label, result in scores:
            panel.plot(*result.curves[f"{kind}_tail"], **_without_marker(styles[label]))
        figures.log_scale(panel, "y")
        usual = float(np.median([vars(result)[f"{kind}_p99"] for _, result in scores]))
        panel.set(
            xlabel=f"{kind} age a", ylabel="P(age > a)", xlim=(0, 2.5 * usual), ylim=(1e-4, 1.1)
        )

    return draw
