"""A look at the whole ranges, a pattern search in halving steps, and a race of the finalists."""

import functools
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator

import numpy as np

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.dry_run import vetted
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.ranges import Range
from aoi_gym.tuning.second_look import Values
from aoi_gym.tuning.trials import Verdict, judge

Point = tuple[int, ...]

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


class PatternSearch:
    def __init__(
        self,
        build: Callable[[Values], Plan],
        ranges: dict[str, Range],
        scenario: Scenario,
        is_vetted: bool,
        most_effort: int = _MOST_EFFORT,
    ) -> None:
        self._build, self._names, self._ranges = build, list(ranges), list(ranges.values())
        self._scenario, self._most_effort = scenario, most_effort
        self._sizes = [len(each.values) for each in self._ranges]
        self._plan_at = plan_at = functools.cache(self._new_plan)
        self.tried: list[Values] = []
        self._verdicts: dict[Point, dict[int, Verdict]] = defaultdict(dict)
        self._leader: Point | None = None
        self._vetted = functools.cache(
            lambda at: plan_at(at) if is_vetted else vetted(plan_at(at), scenario)
        )
        self._effort = 1

    def rounds(self) -> Iterator[Verdict]:
        """Searches, and gives the leader's verdict after the first look and after each step."""
        points, spacing = self._first_look()
        step = max(_FIRST_STEP // 2, 2 ** int(math.log2(spacing)) // 2) if spacing else _FIRST_STEP
        # A second start guards against a lucky point, or the wrong valley.
        leaders = self._ranked(points)[:2]
        tried: list[Point] = []
        yield self._verdict(leaders[0], self._effort)
        while step:
            self._leader = leaders[0]
            self._lengthen_trials(leaders[0], step)
            found = [self._descend(leader, step, tried := []) for leader in leaders[::-1]]
            leaders, step = self._ranked(found)[: 1 if step <= _FIRST_STEP else 2], step // 2
            yield self._verdict(leaders[0], self._effort)
        self._finalists = self._ranked([*leaders, *tried])[:_FINALISTS]

    def winner(self) -> Values:
        """Once the `rounds` are over."""
        finalists = self._finalists
        self._leader = finalists[0]
        finalists = [point for point in finalists if not self._is_far_behind(point)]
        while len(finalists) > 1:  # on new seeds, which undoes the luck that brought them here
            self._effort *= 2
            finalists = sorted(finalists, key=self._cautious)[: len(finalists) // 2]
        return self._values_at(finalists[0])

    def _values_at(self, point: Point) -> Values:
        places = zip(self._names, self._ranges, point, strict=True)
        return {name: each.values[place] for name, each, place in places}

    def _new_plan(self, point: Point) -> Plan:
        self.tried.append(self._values_at(point))
        return self._build(self._values_at(point))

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
        while 2 * self._effort <= self._most_effort * math.sqrt(z / max(success, 0.1)):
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
