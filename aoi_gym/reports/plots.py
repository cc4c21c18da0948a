"""The plots that `bench --out` and `solve --out` write."""

import textwrap
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import BoundaryNorm

from aoi_gym.model.scenario import Scenario, symbol_of
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.against import drawer_against
from aoi_gym.reports.figures import Drawer, Styles, write_panels
from aoi_gym.reports.scores import Score, by_policy, grouped, ranked, swept_fields
from aoi_gym.theory.exact import exact_objective
from aoi_gym.theory.optimum import Solution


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
    }
    weights = {score.result.w for score in scores}
    kinds = ["active"] * (max(weights) > 0) + ["passive"] * (min(weights) < 1)
    plots["tails"] = (across(""), tuple(map(_tail_drawer, kinds)))
    if mixed := [score for score in _converged(list(scores)) if 0 < score.result.w < 1]:
        plots["tradeoff"] = (across("w", mixed), (_draw_tradeoff,))
    if blind := [score for score in _converged(list(scores)) if score.result.feedback == "none"]:
        plots["attempt_chance"] = (across("", blind), (draw_attempt_probabilities,))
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
    for label, results in by_policy(scores).items():
        panel.plot([r.active for r in results], [r.passive for r in results], **styles[label])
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


_LEVELS = (1, 1.01, 1.03, 1.1, 1.2, 1.5, 2, 3, 5, 10, 100)


def write_objective_map(
    folder: Path, scenario: Scenario, paper: Solution, exact: Solution
) -> list[Path]:
    centre = max(exact.r, 0.01 / scenario.n_users)
    rates, stops = np.geomspace(centre / 30, min(30 * centre, 1), 70), np.linspace(0.01, 1, 50)
    objectives = np.array([[exact_objective(scenario, r, s) for r in rates] for s in stops])
    with house_style():
        figure, (panel,) = figures.panels(1, width=5.5, height=4.2)
        ratios = (objectives / exact.objective).clip(1 + 1e-12, 1e3)
        colours = BoundaryNorm(_LEVELS, 256, extend="max")
        bands = panel.contourf(
            rates, stops, ratios, _LEVELS, norm=colours, cmap="YlGnBu", extend="max"
        )
        figure.colorbar(bands, label=f"exact F / {exact.objective:.5g}", ticks=_LEVELS, format="%g")
        panel.plot(rates, 1 - rates, "--", color="darkorange", label="ALOHA: r + s = 1")
        marks = (("exact optimum", exact, "*", "red"), ("paper's solution", paper, "o", "none"))
        for label, solution, marker, fill in marks:
            look = {"markerfacecolor": fill, "color": "black", "markersize": 13, "clip_on": False}
            panel.plot(max(solution.r, rates[0]), solution.s, marker, label=label, **look)  # type: ignore[arg-type]
        figures.log_scale(panel, "x")
        panel.set(
            xlabel="r, the probability of starting",
            ylabel="s, the probability of stopping",
            ylim=(0.01, 1),
        )
        panel.set_title(textwrap.fill(str(scenario), 60), pad=12)
        panel.grid(False)
        figures.shared_legend(figure, [panel])
        return figures.save(figure, folder / "objective_map")
