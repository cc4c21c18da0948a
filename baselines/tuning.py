"""Tunes a rule's parameters by simulation, on a random stream that scoring never uses.

Candidates lie on a fixed lattice and a simulation does not depend on w or z, so scenarios that
differ only in those share their trials.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from aoi_gym.policies.protocol import CompiledPolicy
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.convergence import why_not_converged
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.simulation import simulate
from aoi_gym.seeds import Stream
from aoi_gym.theory.optimum import paper_optimum

Point = tuple[int, ...]

_STEPS_PER_DOUBLING = 32
_LONGEST_GAP = 2**20
_SEARCH_SLOTS = 200_000
_FINALISTS = 4
# Rules with feedback forget their start quickly, so their trials are less noisy.
_FINAL_EFFORT = {"none": 6, "ack": 2}
_MOST_MOVES = 12
_MOST_TRIALS_KEPT = 2000

_trials: dict[tuple[object, ...], Measurement] = {}


def gap_at(coordinate: int) -> float:
    return float(min(max(2 ** (coordinate / _STEPS_PER_DOUBLING), 1), _LONGEST_GAP))


def gap_coordinate(scenario: Scenario) -> int:
    """A coarse lattice point near the paper's mean gap between attempts, to search from."""
    gap = min(1 + 1 / paper_optimum(scenario).r, _LONGEST_GAP)
    return 8 * round(math.log2(gap) * _STEPS_PER_DOUBLING / 8)


def tune(build: Callable[[Point], CompiledPolicy], start: Point, scenario: Scenario) -> Point:
    """A pattern search in halving steps, then a fresh and longer trial of the best few."""
    if all(build(point).fingerprint() == build(start).fingerprint() for point in _around(start, 8)):
        return start  # every parameter was given
    usual_gap = max(gap_at(gap_coordinate(scenario)), math.e * scenario.cluster_size)
    timescale = 2 ** math.ceil(math.log2(usual_gap / max(1 - scenario.erasure, 0.1)))
    costs: dict[Point, tuple[bool, float]] = {}

    def cost(point: Point) -> tuple[bool, float]:
        if point not in costs:
            costs[point] = _cost(build(point), scenario, timescale, effort=1)
        return costs[point]

    best = start
    for step in (8, 4, 2, 1):
        for _ in range(_MOST_MOVES):
            previous, best = best, min([best, *_around(best, step)], key=cost)
            if best == previous:
                break
    finalists: dict[str, Point] = {}
    for point in sorted(costs, key=cost):
        if len(finalists) < _FINALISTS:
            finalists.setdefault(build(point).fingerprint(), point)
    effort = _FINAL_EFFORT[build(best).feedback]
    return min(finalists.values(), key=lambda at: _cost(build(at), scenario, timescale, effort))


def _around(point: Point, step: int) -> list[Point]:
    """Neighbours along each axis, and diagonally in the first two."""
    moves = itertools.product((0, -step, step), repeat=len(point))
    return [
        tuple(coordinate + shift for coordinate, shift in zip(point, move, strict=True))
        for move in moves
        if any(move[:2]) != any(move[2:])
    ]


def _cost(
    policy: CompiledPolicy, scenario: Scenario, timescale: int, effort: int
) -> tuple[bool, float]:
    """Sorts settings that do not converge after all that do."""
    key = (policy.fingerprint(), replace(scenario, w=1, z=1), timescale, effort)
    trial = _trials.get(key)
    if trial is None:
        if len(_trials) >= _MOST_TRIALS_KEPT:
            _trials.clear()
        trial = _trials[key] = _trial(policy, scenario, timescale, effort)
    return bool(why_not_converged(trial, scenario)), float(trial.costs(scenario).mean())


def _trial(policy: CompiledPolicy, scenario: Scenario, timescale: int, effort: int) -> Measurement:
    """Many short runs, because near-periodic rules keep their starting phases for very long.

    Rules with feedback start jammed, so a setting that could stay jammed scores badly.
    """
    jammed = policy.feedback == "ack"
    # More clusters give more gaps in each slot, and cost more.
    clusters = scenario.n_clusters
    total = int(effort * _SEARCH_SLOTS * min(math.sqrt(2 / clusters), 8 / clusters))
    warmup = (30 if jammed else 12) * timescale
    runs = max(total // (6 * warmup), 1)
    slots = max(total // runs, 2 * timescale)
    found = simulate(policy, scenario, runs, slots, effort, Stream.TUNING, warmup, jammed)
    unused = np.empty(0)
    return replace(
        found,
        active=replace(found.active, histogram=unused),
        passive=replace(found.passive, histogram=unused),
    )
