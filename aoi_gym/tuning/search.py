"""Tunes the ranges among a policy's settings, and keeps what it finds for a built-in one."""

import functools
import itertools
import json
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from aoi_gym.compiler.disk_cache import keep, recalled
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.dry_run import vetted
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.ranges import Range
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.tuning.pattern_search import PatternSearch
from aoi_gym.tuning.second_look import Choice, SecondLook, Values

_MOST_RANGES = 8


def tune(build: Callable[..., Plan], settings: dict[str, Any], scenario: Scenario) -> Plan:
    """The best `build(**values)`, where each setting is a value or a `Range` of them."""
    return plan_of(best_choice(build, settings, scenario), build, settings)


def plan_of(choice: Choice, build: Callable[..., Plan], settings: dict[str, Any]) -> Plan:
    return build(**settings | choice.values).noting(choice.note)


def best_choice(
    build: Callable[..., Plan], settings: dict[str, Any], scenario: Scenario, built_in: str = ""
) -> Choice:
    """The plans of a `built_in` rule already say where a setting is periodic.

    That text names the rule and its sources, so what the search finds can be kept for next time.
    """
    ranges = {name: value for name, value in settings.items() if isinstance(value, Range)}
    if not ranges:
        return Choice({})
    if len(ranges) > _MOST_RANGES:
        raise InputError(
            f"at most {_MOST_RANGES} parameters can be tuned at once, got {len(ranges)}"
        )
    key = (built_in, settings, vars(scenario), scored_warmup.get())
    if built_in and (stored := recalled("tuning", key)):
        return Choice(*json.loads(stored))
    counts = itertools.count(1)
    with progress("Trying settings", PATIENCE_SECONDS) as meter:

        def counted_build(values: Values) -> Plan:
            meter(next(counts), 0)
            return build(**settings | values)

        choice = _choice(counted_build, ranges, scenario, bool(built_in))
    if built_in:
        keep("tuning", key, json.dumps(choice).encode())
    return choice


def _choice(
    build: Callable[[Values], Plan], ranges: dict[str, Range], scenario: Scenario, is_vetted: bool
) -> Choice:
    search = PatternSearch(build, ranges, scenario, is_vetted)
    for _ in search.rounds():
        pass
    found, tried = search.winner(), search.tried
    whole = [name for name, each in ranges.items() if each.is_whole]
    if not whole:
        return Choice(found)
    vet = None if is_vetted else functools.partial(vetted, scenario=scenario)
    second_look = SecondLook(build, ranges, scenario, vet)
    choice = second_look.best(found, [] if is_vetted else tried)
    others = {name: each for name, each in ranges.items() if name not in whole}
    if choice.values == found or is_vetted or not others:
        return choice
    # The other parameters were tuned for other whole numbers.
    retuned = _choice(lambda values: build(choice.values | values), others, scenario, is_vetted)
    best = second_look.better(choice.values, choice.values | retuned.values)
    return Choice(best, choice.note)


class Tuned(Policy):
    """A policy's class or factory, with ranges among its arguments."""

    def __init__(self, factory: Callable[..., Policy], settings: dict[str, Any]) -> None:
        self._factory, self._settings = factory, settings
        lowest = {name: x.low if isinstance(x, Range) else x for name, x in settings.items()}
        self.feedback = factory(**lowest).feedback

    def plan(self, scenario: Scenario) -> Plan:
        def build(**values: Any) -> Plan:
            plan = self._factory(**values).plan(scenario)
            return replace(plan, params={**values, **(plan.params or {})})

        return tune(build, self._settings, scenario)
