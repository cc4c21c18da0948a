"""The plots that `bench --out` writes."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from aoi_gym.model.scenario import symbol_of
from aoi_gym.reports import figures
from aoi_gym.reports.against import drawer_against
from aoi_gym.reports.panels import Drawer, Styles, write_panels
from aoi_gym.reports.scores import Score, by_policy, grouped, ranked, swept_fields


def write_plots(folder: Path, scores: Sequence[Score], column: bool = False) -> list[Path]:
    def across(name: str, shown: Sequence[Score] = scores) -> dict[str, list[Score]]:
        return grouped(shown, lambda result: result.scenario.described(name))

    swept = swept_fields(scores)
    plots: dict[str, tuple[dict[str, list[Score]], tuple[Drawer, ...]]] = {
        "objective": (across(""), (draw_ranking,)),
        **{
            f"objective_vs_{symbol_of(name)}": (across(name), (drawer_against(name),))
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
    bars = {
        "objective": max(map(len, across("").values())),
        "groups": max(sum(len(x.result.groups) for x in each) for each in across("").values()),
    }
    return [
        file
        for name, plot in plots.items()
        for file in write_panels(folder / name, *plot, bars=bars.get(name, 0), column=column)
    ]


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
    if any(result.feedback in ("ack", "sense") for _, result in scores):
        remark = "policies with feedback are in the figure behaviour"
        panel.text(0.5, 0.95, remark, ha="center", style="italic", transform=panel.transAxes)
    panel.set(xlim=(1, right), ylim=(-0.02, 1.02))
    panel.set(
        xlabel="k, the slots since the last attempt", ylabel="h(k), the probability of sending"
    )


def _converged(scores: list[Score]) -> list[Score]:
    return [score for score in scores if score.result.converged]


def _sparsely_marked(styles: Styles, label: str) -> dict[str, Any]:
    """Each line's markers start at a place of their own, so that equal lines all show."""
    return {**styles[label], "markevery": (0.2 * list(styles).index(label) / len(styles), 0.2)}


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
