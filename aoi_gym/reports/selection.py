"""Which policies a figure shows, since twenty lines in one panel cannot be read."""

from collections.abc import Sequence

from aoi_gym.policies.registry import READY_POLICIES
from aoi_gym.reports.scores import Score, grouped

#: The policies that the paper compares.
PAPER_POLICIES = ("analytic", "aloha", "optimal-aloha", "ata")
_MOST_LINES = 8


def legible(scores: Sequence[Score]) -> list[Score]:
    """All of a few policies. Of many: the paper's, the user's own, and the best at each level."""
    labels = {score.label for score in scores}
    if len(labels) <= _MOST_LINES:
        return list(scores)
    shown = {*PAPER_POLICIES, *(labels - set(READY_POLICIES))}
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
