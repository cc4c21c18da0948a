"""The paper's figure, the same panels for stronger policies, and a check of its claims."""

from collections.abc import Callable, Sequence
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from aoi_gym.model.scenario import Scenario
from aoi_gym.pictures.style import house_style
from aoi_gym.reports import figures
from aoi_gym.reports.figures import styles_of, write_panels
from aoi_gym.reports.plots import draw_attempt_probabilities
from aoi_gym.reports.scores import Score, by_policy, grouped
from aoi_gym.scoring.reference import analytic_objective
from aoi_gym.scoring.result import Result
from aoi_gym.theory.optimum import paper_optimum

PRECISION = 0.01
ANALYTIC, OPTIMAL_ALOHA = f"analytic:precision={PRECISION}", f"optimal-aloha:precision={PRECISION}"
PAPER_POLICIES = (ANALYTIC, "aloha", OPTIMAL_ALOHA, "ata")

#: The results of the paper's four policies in one scenario.
Setting = dict[str, Result]


class Claim(NamedTuple):
    claim: str
    measured: str
    verdict: str


def predicted_objective(scenario: Scenario) -> float:
    """The denominator of the paper's figure."""
    return paper_optimum(scenario, PRECISION).objective


def check_claims(scores: Sequence[Score]) -> list[Claim]:
    """The claims that the simulated part of the paper's grid can speak to."""
    settings = [dict(group) for group in grouped(scores, lambda result: result.scenario).values()]

    def where(**wanted: int) -> list[Setting]:
        wanted |= {"cluster_size": 7, "erasure": 0}
        return [s for s in settings if wanted.items() <= vars(s[ANALYTIC]).items()]

    checks: list[tuple[list[Setting], Callable[[list[Setting]], Claim]]] = [
        (where(z=1), lambda found: _mismatch(found, 1, 0.007)),
        (where(z=2), lambda found: _mismatch(found, 2, 0.12)),
        (where(), _always_below_theory),
        (where(n_clusters=2), lambda found: _wins(found, 2, "all", 1.0)),
        (where(n_clusters=2, z=1), lambda found: _gain(found, 1, 0.04)),
        (where(n_clusters=2, z=2), lambda found: _gain(found, 2, 0.09)),
        (
            where(n_clusters=2, z=1) and where(n_clusters=2, z=2) and where(n_clusters=2),
            _gain_grows,
        ),
        (where(n_clusters=4), lambda found: _wins(found, 4, "nearly all", 0.8)),
    ]
    return [check(found) for found, check in checks if found]


def _verdict(holds: bool) -> str:
    return "holds" if holds else "differs"


def _place(result: Result) -> str:
    return f"C={result.n_clusters} z={result.z} w={result.w:g}"


def _over_theory(result: Result, objective: float | None) -> float:
    return (objective or result.objective) / predicted_objective(result.scenario)


def _mismatch(settings: list[Setting], z: int, claimed: float) -> Claim:
    results = [setting[ANALYTIC] for setting in settings]
    simulated = fmean(abs(1 / _over_theory(r, r.objective) - 1) for r in results)
    exact = fmean(abs(1 / _over_theory(r, r.exact) - 1) for r in results)
    detail = (
        "the formula is exact, so this is noise" if exact < 1e-9 else f"{exact:.1%} on exact values"
    )
    return Claim(
        f"Theory and simulation differ by about {claimed * 100:g}% on average at z={z}.",
        f"{simulated:.2%} of the simulated F; {detail}.",
        "close" if abs(exact - claimed) <= claimed / 5 else "differs",
    )


def _always_below_theory(settings: list[Setting]) -> Claim:
    ratios = {_place(s[ANALYTIC]): _over_theory(s[ANALYTIC], s[ANALYTIC].exact) for s in settings}
    above = [f"{place} (+{ratio - 1:.1%})" for place, ratio in ratios.items() if ratio > 1 + 1e-9]
    below = sum(ratio < 1 - 1e-9 for ratio in ratios.values())
    return Claim(
        "The actual F is always lower than the theoretical one.",
        f"On exact values it is lower in {below} of {len(ratios)} settings, equal in "
        f"{len(ratios) - below - len(above)}, and higher in {len(above)}"
        + (f": {', '.join(above)}." if above else "."),
        _verdict(below == len(ratios)),
    )


def _wins(settings: list[Setting], clusters: int, how_many: str, least_share: float) -> Claim:
    losses = []
    for setting in settings:
        ours = setting[ANALYTIC]
        best = min((r for r in setting.values() if r.converged), key=_best_estimate, default=ours)
        if _best_estimate(best) < _best_estimate(ours):
            doubt = "" if best.ci95[1] < _best_estimate(ours) else ", within noise"
            gain = 1 - _best_estimate(best) / _best_estimate(ours)
            losses.append(f"{best.policy} at {_place(ours)} ({gain:.1%}{doubt})")
    wins = len(settings) - len(losses)
    return Claim(
        f"At C={clusters} the analytic policy beats the other three in {how_many} settings.",
        f"It is best in {wins} of {len(settings)}."
        + (f" It is beaten by {', '.join(losses)}." if losses else ""),
        _verdict(wins >= least_share * len(settings)),
    )


def _best_estimate(result: Result) -> float:
    return result.exact or result.objective


def _mean_gain(settings: list[Setting], z: int, value: Callable[[Result], float]) -> float:
    return fmean(
        1 - value(s[ANALYTIC]) / value(s[OPTIMAL_ALOHA]) for s in settings if s[ANALYTIC].z == z
    )


def _gain(settings: list[Setting], z: int, claimed: float) -> Claim:
    simulated = _mean_gain(settings, z, lambda result: result.objective)
    exact = _mean_gain(settings, z, _best_estimate)
    return Claim(
        f"At C=2, z={z} it is {claimed:.0%} below optimal ALOHA.",
        f"{simulated:.1%} on average over w; {exact:.1%} on exact values.",
        _verdict(round(exact, 2) == claimed),
    )


def _gain_grows(settings: list[Setting]) -> Claim:
    first, second = (_mean_gain(settings, z, lambda result: result.objective) for z in (1, 2))
    return Claim(
        "That gain grows from z=1 to z=2.",
        f"From {first:.1%} to {second:.1%}.",
        _verdict(second > first),
    )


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
