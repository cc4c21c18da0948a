"""The exact F over the square of Markov policies."""

import textwrap
from pathlib import Path

import numpy as np
from matplotlib.colors import BoundaryNorm

from aoi_gym.model.scenario import Scenario
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.theory.exact import exact_objective
from aoi_gym.theory.optimum import Solution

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
