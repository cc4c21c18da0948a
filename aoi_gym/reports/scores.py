"""Results as reports show them: labelled, grouped and ranked."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeVar

from aoi_gym.catalog.built_in import PAPER_POLICIES, READY_POLICIES
from aoi_gym.model.fields import sort_key
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.scoring.result import Result

Key = TypeVar("Key", bound=Hashable)
#: A table shows five digits, and rows that look alike must not rank apart.
_LEAST_DIFFERENCE = 1e-4


class Score(NamedTuple):
    #: The policy as the user asked for it, with the parameters they gave.
    label: str
    result: Result


def grouped(scores: Iterable[Score], key: Callable[[Result], Key]) -> dict[Key, list[Score]]:
    groups: dict[Key, list[Score]] = {}
    for score in scores:
        groups.setdefault(key(score.result), []).append(score)
    return groups


def swept_fields(scores: Sequence[Score]) -> list[str]:
    return [name for name in SCENARIO_FIELDS if len({vars(x)[name] for _, x in scores}) > 1]


def ranked(scores: Iterable[Score]) -> list[Score]:
    """By level, then best first. What did not converge comes last in its level, unranked."""

    def place(score: Score) -> tuple[int, float]:
        result = score.result
        objective = result.objective if result.converged else float("inf")
        return list(LEVELS).index(result.feedback), objective

    return sorted(scores, key=place)


def rank_of(result: Result, scores: Sequence[Score]) -> str:
    """One more than the number of its level's results that are surely better.

    An equals sign marks a tie: its interval overlaps another's. What did not converge has no rank.
    """
    if not result.converged:
        return ""
    rivals = [
        other
        for _, other in scores
        if other is not result and other.converged and other.feedback == result.feedback
    ]
    better = sum(_is_surely_below(other, result) for other in rivals)
    worse = sum(_is_surely_below(result, other) for other in rivals)
    return f"{better + 1}=" if better + worse < len(rivals) else f"{better + 1}"


def _is_surely_below(result: Result, other: Result) -> bool:
    return result.ci95[1] < other.ci95[0] * (1 - _LEAST_DIFFERENCE)


def by_policy(scores: Sequence[Score], along: str = "w") -> dict[str, list[Result]]:
    """Each policy's results, in the order of that field."""
    series: dict[str, list[Result]] = {label: [] for label, _ in scores}
    for label, result in sorted(scores, key=lambda score: sort_key(vars(score.result)[along])):
        series[label].append(result)
    return series


_MOST_LINES = 8


def legible(scores: Sequence[Score]) -> list[Score]:
    """All of a few policies. Of many: the paper's, `ppo`, the user's, and each level's best."""
    labels = {score.label for score in scores}
    if len(labels) <= _MOST_LINES:
        return list(scores)
    shown = {*PAPER_POLICIES, "ppo", *(labels - set(READY_POLICIES))}
    shown.update(map(_best, grouped(scores, lambda result: result.feedback).values()))
    return [score for score in scores if score.label in shown]


def _best(scores: list[Score]) -> str:
    """The policy that comes nearest to each scenario's least F, summed over the scenarios."""
    merits = dict.fromkeys((score.label for score in scores), 0.0)
    converged = [score for score in scores if score.result.converged]
    for rivals in grouped(converged, lambda result: result.scenario).values():
        least = min(result.objective for _, result in rivals)
        for label, result in rivals:
            merits[label] += least / result.objective if result.objective else 1
    return max(merits, key=merits.__getitem__)
