"""Results as reports show them: labelled, grouped and ranked."""

from collections.abc import Callable, Hashable, Iterable
from typing import NamedTuple, TypeVar

from aoi_gym.model.levels import LEVELS
from aoi_gym.scoring.result import Result

Key = TypeVar("Key", bound=Hashable)


class Score(NamedTuple):
    #: The policy as the user asked for it, with the parameters they gave.
    label: str
    result: Result


def grouped(scores: Iterable[Score], key: Callable[[Result], Key]) -> dict[Key, list[Score]]:
    groups: dict[Key, list[Score]] = {}
    for score in scores:
        groups.setdefault(key(score.result), []).append(score)
    return groups


def ranked(scores: Iterable[Score]) -> list[Score]:
    """By level, then best first. What did not converge comes last in its level, unranked."""

    def place(score: Score) -> tuple[int, float]:
        result = score.result
        objective = result.objective if result.converged else float("inf")
        return list(LEVELS).index(result.feedback), objective

    return sorted(scores, key=place)
