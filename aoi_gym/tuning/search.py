"""The search: a look at the whole ranges, a pattern search in halving steps, and a race."""

import functools
import itertools
import json
import math
from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.compiler.disk_cache import keep, recalled
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.dry_run import vetted
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.errors import InputError
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.second_look import Choice, SecondLook, Values
from aoi_gym.tuning.trials import Verdict, judge, scored_warmup

Point = tuple[int, ...]

_MOST_RANGES = 8
#: Points along each range in the first look, by the number of ranges.
_FIRST_LOOK = {1: 13, 2: 7, 3: 4}
_FIRST_STEP = 8
_MOST_MOVES = 16
_FINALISTS = 4
# Trials lengthen until their noise is below this share of F^(1/z) for each lattice step taken.
_NOISE_PER_STEP = 0.003
_MOST_EFFORT = 16
#: A first trial is this many times shorter, and drops a point that is this many errors behind.
_SCREENING, _SURE_DEVIATIONS = 4, 2.5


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
    tried: list[Values] = []

    def values_at(point: Point) -> Values:
        return {name: ranges[name].values[place] for name, place in zip(ranges, point, strict=True)}

    @functools.cache
    def plan_at(point: Point) -> Plan:
        tried.append(values_at(point))
        return build(values_at(point))

    found = values_at(_Search(plan_at, list(ranges.values()), scenario, is_vetted).best())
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


class _Search:
    def __init__(
        self,
        plan_at: Callable[[Point], Plan],
        ranges: list[Range],
        scenario: Scenario,
        is_vetted: bool,
    ) -> None:
        self._plan_at, self._ranges, self._scenario = plan_at, ranges, scenario
        self._sizes = [len(each.values) for each in ranges]
        self._verdicts: dict[Point, dict[int, Verdict]] = defaultdict(dict)
        self._leader: Point | None = None
        self._vetted = functools.cache(
            lambda at: plan_at(at) if is_vetted else vetted(plan_at(at), scenario)
        )
        self._effort = 1

    def best(self) -> Point:
        points, spacing = self._first_look()
        step = max(_FIRST_STEP // 2, 2 ** int(math.log2(spacing)) // 2) if spacing else _FIRST_STEP
        # A second start guards against a lucky point, or the wrong valley.
        leaders = self._ranked(points)[:2]
        tried: list[Point] = []
        while step:
            self._leader = leaders[0]
            self._lengthen_trials(leaders[0], step)
            found = [self._descend(leader, step, tried := []) for leader in leaders[::-1]]
            leaders, step = self._ranked(found)[: 1 if step <= _FIRST_STEP else 2], step // 2
        finalists = self._ranked([*leaders, *tried])[:_FINALISTS]
        self._leader = finalists[0]
        finalists = [point for point in finalists if not self._is_far_behind(point)]
        while len(finalists) > 1:  # on new seeds, which undoes the luck that brought them here
            self._effort *= 2
            finalists = sorted(finalists, key=self._cautious)[: len(finalists) // 2]
        return finalists[0]

    def _verdict(self, point: Point, effort: int) -> Verdict:
        """A point gets a long trial only if a short one leaves it some hope."""
        known = self._verdicts[point]
        if not known and effort >= _SCREENING:
            known[effort // _SCREENING] = judge(
                self._plan_at(point), self._scenario, effort // _SCREENING
            )
        if effort not in known and not (known and self._is_far_behind(point)):
            known[effort] = judge(self._plan_at(point), self._scenario, effort)
        return known.get(effort) or known[max(known)]

    def _is_far_behind(self, point: Point) -> bool:
        """By each one's longest trial so far."""
        if self._leader is None or point == self._leader:
            return False
        (effort, own), (leaders_effort, best) = (
            max(self._verdicts[each].items()) for each in (point, self._leader)
        )
        # A few runs can agree by luck, so its noise is taken to be at least the leader's.
        noise = max(own.noise, best.noise * math.sqrt(leaders_effort / effort))
        margin = _SURE_DEVIATIONS * math.hypot(noise, best.noise)
        return not any(best.flaws) and own.objective > best.objective * (1 + margin)

    def _locks_up(self, point: Point) -> bool:
        """Whether a dry run shows a flaw that the trial alone does not."""
        plan = self._vetted(point)
        if plan is self._plan_at(point):
            return False
        before = self._verdict(point, self._effort)
        return judge(plan, self._scenario, self._effort).flaws > before.flaws

    def _cautious(self, point: Point) -> Verdict:
        """A noisy trial has more often missed a rare high cost than met one."""
        verdict = self._verdict(point, self._effort)
        return verdict._replace(objective=verdict.objective * (1 + verdict.noise))

    def _first_look(self) -> tuple[list[Point], float]:
        """Points over the ranges that have no start, and how far apart they are."""
        unknown = sum(each.start is None for each in self._ranges)
        count = _FIRST_LOOK.get(unknown, 3)
        axes = [
            np.unique(np.linspace(0, size - 1, count).round().astype(int)).tolist()
            if each.start is None
            else [each.place_of(each.start)]
            for each, size in zip(self._ranges, self._sizes, strict=True)
        ]
        points = list(itertools.product(*axes))
        kept = np.random.default_rng(0).permutation(len(points))[:128]
        spacing = max((axis[1] - axis[0] for axis in axes if len(axis) > 1), default=0)
        return [points[place] for place in sorted(kept)], spacing

    def _descend(self, best: Point, step: int, tried: list[Point]) -> Point:
        for _ in range(_MOST_MOVES):
            for diagonal in (False, True):  # valleys often run aslant, but that takes more trials
                tried += (around := self._around(best, step, diagonal))
                rival = self._ranked([best, *around], 1)[0]
                if self._clearly_beats(rival, best):
                    best = rival
                    break
            else:
                break
        return best

    def _clearly_beats(self, rival: Point, best: Point) -> bool:
        """Following every lucky trial would wander off wherever F is flat."""
        new, old = self._verdict(rival, self._effort), self._verdict(best, self._effort)
        is_ahead = new._replace(objective=new.objective * (1 + min(new.noise, old.noise) / 2)) < old
        return rival != best and (is_ahead or self._locks_up(best))

    def _around(self, point: Point, step: int, diagonal: bool) -> list[Point]:
        found = []
        for axes in itertools.combinations(range(len(point)), 1 + diagonal):
            if diagonal and len(point) > 2 and axes != (0, 1) and step < _FIRST_STEP // 2:
                continue
            for signs in itertools.product((-1, 1), repeat=len(axes)):
                moved = list(point)
                for axis, sign in zip(axes, signs, strict=True):
                    # A short lattice has long steps already.
                    length = max(min(step, step * self._sizes[axis] // 64), 1)
                    moved[axis] = min(max(point[axis] + sign * length, 0), self._sizes[axis] - 1)
                found.append(tuple(moved))
        return found

    def _lengthen_trials(self, point: Point, step: int) -> None:
        z, success = self._scenario.z, 1 - self._scenario.users.erasure.max()
        allowed = _NOISE_PER_STEP * step * z
        while 2 * self._effort <= _MOST_EFFORT * math.sqrt(z / max(success, 0.1)):
            verdict = self._verdict(point, self._effort)
            if verdict.noise <= allowed or verdict.is_unsteady:
                break
            self._effort *= 2

    def _ranked(self, points: list[Point], most: int = _FINALISTS) -> list[Point]:
        """The best few. Only those are checked for locking up, since that takes a while."""

        def verdict(point: Point) -> Verdict:
            return self._verdict(point, self._effort)

        ranked = sorted(dict.fromkeys(points), key=verdict)
        sound = list(itertools.islice((at for at in ranked if not self._locks_up(at)), most))
        return sound or ranked[:most]
