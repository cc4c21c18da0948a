"""The paper's four-panel figure, and the same panels for stronger policies."""

from collections.abc import Callable, Sequence
from pathlib import Path

from aoi_gym.model.scenario import Scenario
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.panels import styles_of, write_panels
from aoi_gym.reports.paper_claims import ANALYTIC, predicted_objective
from aoi_gym.reports.plots import draw_attempt_probabilities
from aoi_gym.reports.scores import Score, by_policy, grouped
from aoi_gym.scoring.reference import analytic_objective

_PAPER_CEILING = 2.4


def write_paper_figure(folder: Path, scores: Sequence[Score]) -> list[Path]:
    label = "simulated F / analytic policy's second-order F"
    limits = (0.8, _PAPER_CEILING)
    return _write_ratios(folder / "paper_figure", scores, predicted_objective, label, limits)


def write_learned_figure(folder: Path, scores: Sequence[Score]) -> list[Path]:
    label = "simulated F / analytic policy's exact F"
    return _write_ratios(folder / "learned_figure", scores, analytic_objective, label, (0, 1.05))


def write_learned_probabilities(folder: Path, scores: Sequence[Score]) -> list[Path]:
    """h(k) of PPO, the analytic policy and ATA, at the w nearest to one half."""
    learned = [score.result for score in scores if score.label == "ppo"]
    if not learned:
        return []
    w = min((result.w for result in learned), key=lambda w: abs(w - 0.5))
    shown = [
        Score(result.policy, result)
        for label, result in scores
        if label in ("ppo", ANALYTIC, "ata") and result.w == w
    ]
    groups = grouped(shown, lambda result: str(result.scenario))
    return write_panels(folder / "learned_chances", groups, [draw_attempt_probabilities])


def _write_ratios(
    stem: Path,
    scores: Sequence[Score],
    reference: Callable[[Scenario], float],
    label: str,
    limits: tuple[float, float],
) -> list[Path]:
    named = [Score(result.policy, result) for _, result in scores if result.converged]
    groups, styles = grouped(named, lambda result: result.scenario.described("w")), styles_of(named)
    if not groups:
        return []
    with house_style():
        figure, axes = figures.panels(len(groups), width=4.2, height=3.2)
        for panel, (title, group) in zip(axes, groups.items(), strict=True):
            for policy, results in by_policy(group).items():
                ratios = [result.objective / reference(result.scenario) for result in results]
                panel.plot([result.w for result in results], ratios, **styles[policy])
            panel.set(title=title, xlabel="w", xlim=(-0.03, 1.03), ylim=limits)
        figure.supylabel(label, fontsize=10)
        figures.shared_legend(figure, axes)
        return figures.save(figure, stem)
