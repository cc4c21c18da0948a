"""A look at the whole ranges, a pattern search in halving steps, and a race of the finalists."""

import itertools
import math
from collections import defaultdict

import numpy as np

from aoi_gym.model.scenario import Scenario
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.trials import Judge, Outcome, Values

Point = tuple[int, ...]

#: Points along each range in the first look, by the number of ranges.
_FIRST_LOOK = {1: 13, 2: 7, 3: 4}
_FIRST_STEP = 8
_MOST_MOVES = 16
_FINALISTS = 4
# Trials lengthen until their noise is below this share of F^(1/z) for each lattice step taken.
# Three times this takes a quarter of the time, but leaves jittered-frame over 1% from its best.
_NOISE_PER_STEP = 0.003
_MOST_EFFORT = 16
#: A first trial is this many times shorter, and drops a point that is this many errors behind.
_SCREENING, _SURE_DEVIATIONS = 4, 2.5


class PatternSearch:
    def __init__(self, judge: Judge, ranges: dict[str, Range], scenario: Scenario) -> None:
        self._judge, self._names, self._ranges = judge, list(ranges), list(ranges.values())
        self._scenario, self._sizes = scenario, [len(each.values) for each in self._ranges]
        self._verdicts: dict[Point, dict[int, Outcome]] = defaultdict(dict)
        self._leader: Point | None = None
        self._effort = 1

    @property
    def tried(self) -> list[Values]:
        return list(map(self._values_at, self._verdicts))

    def best(self) -> Values:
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
        finalists = self._ranked([*leaders, *tried])
        self._leader = finalists[0]
        finalists = [point for point in finalists if not self._is_far_behind(point)]
        while len(finalists) > 1:  # on new seeds, which undoes the luck that brought them here
            self._effort *= 2
            finalists = sorted(finalists, key=self._cautious)[: len(finalists) // 2]
        return self._values_at(finalists[0])

    def _values_at(self, point: Point) -> Values:
        places = zip(self._names, self._ranges, point, strict=True)
        return {name: each.values[place] for name, each, place in places}

    def _verdict(self, point: Point, effort: int) -> Outcome:
        """A point gets a long trial only if a short one leaves it some hope."""
        known = self._verdicts[point]
        if not known and effort >= _SCREENING:
            known[effort // _SCREENING] = self._judge(self._values_at(point), effort // _SCREENING)
        if effort not in known and not (known and self._is_far_behind(point)):
            known[effort] = self._judge(self._values_at(point), effort)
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

    def _cautious(self, point: Point) -> Outcome:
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
        return rival != best and is_ahead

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
        """The best few."""
        return sorted(dict.fromkeys(points), key=lambda at: self._verdict(at, self._effort))[:most]
