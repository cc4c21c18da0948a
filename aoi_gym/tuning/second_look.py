"""Looks again at what a pattern search on short trials passes over.

F can be jagged in a whole number, such as a period, so those are tried one by one. And a setting
that is slow to settle looks bad in a short trial, so the promising ones get a long trial.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.ranges import Range
from aoi_gym.tuning.trials import Verdict, judge

Values = dict[str, Any]

_MOST_SCANNED, _NEIGHBOURS = 256, 16
#: A built-in rule is jagged only where its period is short: down to this share of the best found.
_SHORTEST_SHARE, _MOST_SHORTER = 0.65, 12
_LONG_TRIALS, _EFFORT = 6, 4
#: Shares of F. A smaller gain is not worth a slower setting, and a smaller loss not worth a note.
_LEAST_GAIN, _LEAST_NOTED = 0.015, 0.03


class Choice(NamedTuple):
    values: Values
    #: Which better setting was passed over and why, or an empty string.
    note: str = ""


class SecondLook:
    """`vet` adds what a dry run shows to a plan. A built-in rule's plans need none."""

    def __init__(
        self,
        build: Callable[[Values], Plan],
        ranges: dict[str, Range],
        scenario: Scenario,
        vet: Callable[[Plan], Plan] | None,
    ) -> None:
        self._ranges, self._scenario, self._vet = ranges, scenario, vet
        self._plan_of = functools.cache(lambda items: build(dict(items)))

    def best(self, found: Values, tried: list[Values]) -> Choice:
        """`found` is the search's winner, and `tried` all that it has tried."""
        rivals = {_key(each): each for each in [*tried, *self._scanned(found)] if each != found}
        usual = self._short_trial(found, _EFFORT)
        to_beat = math.inf if any(usual.flaws) else usual.objective * (1 - _LEAST_GAIN)
        promising = [
            values
            for values in rivals.values()
            if self._promise(values) < to_beat and not self._plan(values).doubt
        ]
        if not promising:
            return Choice(found)
        finalists = [found, *_spread(sorted(promising, key=self._promise), _LONG_TRIALS)]
        verdicts = [self._long_trial(values) for values in finalists]
        winner = _winner(verdicts)
        return Choice(finalists[winner], _passed_over(finalists, verdicts, verdicts[winner]))

    def better(self, one: Values, other: Values) -> Values:
        return min(one, other, key=self._long_trial)

    def _scanned(self, found: Values) -> list[Values]:
        """Other values of each whole parameter, with the rest as found and at one more setting."""
        reals = {name: each for name, each in self._ranges.items() if not each.is_whole}
        at_zero = {name: each.low for name, each in reals.items() if each.low == 0}
        in_the_middle = {name: each.values[len(each.values) // 2] for name, each in reals.items()}
        scanned = []
        for name, whole in self._ranges.items():
            if name in reals:
                continue
            for base in (found, found | at_zero):
                if self._plan(base).ends_in_tdma:
                    scanned += [base | {name: value} for value in _shorter(whole, found[name])]
            if self._vet is not None:
                for base in (found, found | in_the_middle):
                    scanned += [base | {name: value} for value in _all_of(whole, found[name])]
        return scanned

    def _plan(self, values: Values) -> Plan:
        plan: Plan = self._plan_of(_key(values))
        return plan

    def _short_trial(self, values: Values, effort: int = 1) -> Verdict:
        return judge(self._plan(values), self._scenario, effort)

    def _promise(self, values: Values) -> float:
        verdict = self._short_trial(values)
        return verdict.best_run if verdict.is_unsteady else verdict.objective

    def _long_trial(self, values: Values) -> Verdict:
        plan = self._plan(values)
        return judge(self._vet(plan) if self._vet else plan, self._scenario, _EFFORT, patient=True)


def _key(values: Values) -> tuple[tuple[str, Any], ...]:
    return tuple(values.items())


def _all_of(whole: Range, found: int) -> list[int]:
    low, high = int(whole.low), int(whole.high)
    if high - low < _MOST_SCANNED:
        return list(range(low, high + 1))
    near = range(max(found - _NEIGHBOURS, low), min(found + _NEIGHBOURS, high) + 1)
    return [*whole.values[:: math.ceil(len(whole.values) / _MOST_SCANNED)], *near]


def _shorter(whole: Range, found: int) -> list[int]:
    shortest = max(math.floor(_SHORTEST_SHARE * found), int(whole.low))
    return _spread(list(range(shortest, found + 1)), _MOST_SHORTER)


def _spread(items: list[Any], most: int) -> list[Any]:
    """The first half of `most`, and an even spread of the rest."""
    if len(items) <= most:
        return items
    first, rest = items[: most // 2], items[most // 2 :]
    return first + rest[:: math.ceil(len(rest) / (most - len(first)))]


def _winner(verdicts: list[Verdict]) -> int:
    """The first stays, unless another is clearly ahead."""

    def cautious(place: int) -> Verdict:
        verdict = verdicts[place]
        handicap = _LEAST_GAIN + 2 * verdict.noise if place else 0
        return verdict._replace(objective=verdict.objective * (1 + handicap))

    return min(range(len(verdicts)), key=cautious)


def _passed_over(finalists: list[Values], verdicts: list[Verdict], winner: Verdict) -> str:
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
