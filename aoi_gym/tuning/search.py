"""Tunes the ranges among a policy's settings.

A pattern search in halving steps finds a first answer, on short trials. F can be jagged in a whole
number, such as a period, so those are then tried one by one. A setting that is slow to settle looks
bad in a short trial, so the promising ones get a long trial.
"""

import functools
import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Prepared
from aoi_gym.scoring.verdict import can_jam
from aoi_gym.support.checks import InputError
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.tuning.pattern_search import PatternSearch
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.trials import Judge, Outcome, Values, trial

#: A range with a start is scanned from this share of the best value found, up to its inverse.
_SHORTEST_SHARE, _MOST_NEAR, _MOST_SCANNED = 0.65, 16, 256
_MOST_RANGES = 8
_LONG_TRIALS, _EFFORT, _EFFORT_FOR_JAMS = 6, 4, 16
#: Shares of F. A smaller gain is not worth a slower setting, and a smaller loss not worth a note.
_LEAST_GAIN, _LEAST_NOTED = 0.015, 0.03


class Choice(NamedTuple):
    values: Values
    #: Which better setting was passed over and why, or an empty string.
    note: str = ""


def best_whole_numbers(
    judge: Judge, ranges: dict[str, Range], found: Values, tried: list[Values], can_jam: bool
) -> Choice:
    """`found` is the search's winner, and `tried` all that it has tried."""

    def promise(values: Values) -> float:
        outcome = judge(values, 1)
        return outcome.best_run if outcome.is_unsteady else outcome.objective

    usual = judge(found, _EFFORT)
    is_flawed = any(usual.flaws) or (can_jam and any(judge(found, _EFFORT_FOR_JAMS).flaws))
    if not (is_flawed or any(each.is_whole for each in ranges.values())):
        return Choice(found)
    to_beat = math.inf if is_flawed else usual.objective * (1 - _LEAST_GAIN)
    rivals = {tuple(x.items()): x for x in [*tried, *_scanned(ranges, found)] if x != found}
    promising = [x for x in rivals.values() if promise(x) < to_beat and not judge(x, 1).is_infinite]
    if not promising:
        return Choice(found)
    finalists = [found, *_spread(sorted(promising, key=promise), _LONG_TRIALS)]
    effort = _EFFORT_FOR_JAMS if is_flawed else _EFFORT
    verdicts = [judge(values, effort, patient=True) for values in finalists]
    winner = _winner(verdicts)
    return Choice(finalists[winner], _passed_over(finalists, verdicts, verdicts[winner]))


def _scanned(ranges: dict[str, Range], found: Values) -> list[Values]:
    """Other values of each whole parameter, with the rest as found, at 0 and in their middle."""
    at_zero = {name: x.low for name, x in ranges.items() if not x.is_whole and x.low == 0}
    middle = {name: x.middle for name, x in ranges.items() if not x.is_whole}
    return [
        base | {name: value}
        for name, each in ranges.items()
        if each.is_whole
        for value in _others(each, found[name])
        for base in (found, found | at_zero, found | middle)
    ]


def _others(whole: Range, found: int) -> list[int]:
    low, high = int(whole.low), int(whole.high)
    if whole.start is None and high - low < _MOST_SCANNED:
        return list(range(low, high + 1))
    near = range(
        max(int(_SHORTEST_SHARE * found), low), min(int(found / _SHORTEST_SHARE), high) + 1
    )
    return _spread(sorted(near, key=lambda value: abs(value - found)), _MOST_NEAR)


def _spread(items: list[Any], most: int) -> list[Any]:
    """The first half of `most`, and an even spread of the rest."""
    if len(items) <= most:
        return items
    first, rest = items[: most // 2], items[most // 2 :]
    return first + rest[:: math.ceil(len(rest) / (most - len(first)))]


def _winner(verdicts: list[Outcome]) -> int:
    """The first stays, unless another is clearly ahead."""

    def cautious(place: int) -> Outcome:
        verdict = verdicts[place]
        handicap = _LEAST_GAIN + 2 * verdict.noise if place else 0
        return verdict._replace(objective=verdict.objective * (1 + handicap))

    return min(range(len(verdicts)), key=cautious)


def _passed_over(finalists: list[Values], verdicts: list[Outcome], winner: Outcome) -> str:
    unsettled = [
        (verdict.best_run, place)
        for place, verdict in enumerate(verdicts)
        if verdict.is_unsteady and not verdict.is_infinite
    ]
    if any(winner.flaws) or not unsettled:
        return ""
    objective, place = min(unsettled)
    if objective > (1 - _LEAST_NOTED) * winner.best_run:
        return ""
    setting = ",".join(f"{name}={value:g}" for name, value in finalists[place].items())
    return (
        f"the tuner passed over {setting}: its F is {1 - objective / winner.objective:.0%} lower "
        "in runs that settle, but some had not settled after the warm-up"
    )


def best_choice(
    build: Callable[[Scenario, Values], Prepared], settings: dict[str, Any], scenario: Scenario
) -> Choice:
    """The best values for the settings that are a `Range`."""
    ranges = {name: value for name, value in settings.items() if isinstance(value, Range)}
    if len(ranges) > _MOST_RANGES:
        raise InputError(
            f"at most {_MOST_RANGES} parameters can be tuned at once, got {len(ranges)}"
        )
    counts = itertools.count(1)
    with progress("Trying settings", PATIENCE_SECONDS) as meter:

        @functools.cache
        def outcome_at(items: tuple[tuple[str, Any], ...], effort: int, patient: bool) -> Outcome:
            meter(next(counts), 0)
            return trial(build(scenario, settings | dict(items)), scenario, effort, patient)

        def judge(values: Values, effort: int, patient: bool = False) -> Outcome:
            return outcome_at(tuple(values.items()), effort, patient)

        search = PatternSearch(judge, ranges, scenario)
        first = search.best()
        may_jam = can_jam(build(scenario, settings | first).policy, scenario)
        found = best_whole_numbers(judge, ranges, first, search.tried, may_jam)
        others = {name: x for name, x in ranges.items() if not x.is_whole and x.start is None}
        if found.values == first or not others:
            return found

        def judge_others(values: Values, effort: int, patient: bool = False) -> Outcome:
            return judge(found.values | values, effort, patient)

        # They were tuned for other whole numbers.
        again = found.values | PatternSearch(judge_others, others, scenario).best()
        best = min(found.values, again, key=lambda values: judge(values, 4, patient=True))
        return found._replace(values=best)
