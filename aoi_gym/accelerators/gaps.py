"""The gaps between attempts that a table of probabilities implies, and how to draw one.

`hazard[k]` is −log P(no attempt in the first k slots), and it grows by `tail` a slot beyond the
table. Inverting it draws a wait of any length, so no tail is cut.
"""

import functools
import math

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.support.arrays import Array, Floats, Ints

NEVER = 2**60
LOOKUP_SIZE = 2**14
# Stands in for the infinite hazard of a certain attempt: no 53-bit draw survives it.
_CERTAIN = 50.0
_LONGEST_LOOKUP_GAP = 4096


def hazard_steps(probabilities: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        steps: Floats = np.minimum(-np.log1p(-probabilities), _CERTAIN)
    return steps


class GapDistribution:
    """Gaps between a user's attempts, at probabilities h(1), h(2), …; the last one repeats."""

    def __init__(self, probabilities: Floats) -> None:
        self.probabilities = probabilities
        steps = hazard_steps(probabilities)
        self.hazard = np.concatenate([[0.0], np.cumsum(steps[:-1])])
        self.tail = float(steps[-1])
        #: P(gap ≥ k) for each k of the table. The last entry also sums over all later k.
        self.occupancy = np.concatenate([[1.0], np.cumprod(1 - probabilities[:-1])])
        if self.occupancy[-1] > 0:
            self.occupancy[-1] /= max(float(probabilities[-1]), 1e-300)
        self.mean = float(self.occupancy.sum())

    @property
    def is_fixed(self) -> bool:
        """Whether every gap has the same length."""
        return bool(self.probabilities[np.argmax(self.probabilities > 0)] == 1)

    def stationary_indices(self, uniforms: Floats) -> Ints:
        """k for users that have been running for ever, capped at the table's end."""
        found = np.searchsorted(np.cumsum(self.occupancy), uniforms * self.mean, side="right")
        return 1 + np.minimum(found, len(self.probabilities) - 1).astype(np.int64)

    @functools.cached_property
    def lookup(self) -> tuple[Array, Floats]:
        """Equally likely cells that hold a gap or 0, and the distribution behind the zeros."""
        tail_slots = 12 / self.tail if self.tail > 0 else 0
        count = math.ceil(min(len(self.probabilities) + tail_slots, _LONGEST_LOOKUP_GAP))
        probabilities = self.probabilities[
            np.minimum(np.arange(count), len(self.probabilities) - 1)
        ]
        survival = np.concatenate([[1.0], np.cumprod(1 - probabilities)])
        shares = survival[:-1] * probabilities * LOOKUP_SIZE
        cells = shares.astype(np.int64)
        lookup = np.zeros(LOOKUP_SIZE, dtype=np.uint16)
        lookup[: cells.sum()] = np.repeat(np.arange(1, count + 1), cells)
        leftover = np.cumsum(shares - cells)
        return lookup, leftover / max(leftover[-1] + survival[-1] * LOOKUP_SIZE, 1e-300)


@helper
def first_above(rising: Floats, level: float) -> int:
    """Bisects with no branch to mispredict."""
    low, span = 0, len(rising)
    while span > 1:
        half = span >> 1
        low += half * (rising[np.uint64(low + half - 1)] <= level)
        span -= half
    return low + (1 if rising[np.uint64(low)] <= level else 0)


@helper
def next_index(hazard: Floats, tail: float, index: int, draw: float) -> int:
    """The table index of the next attempt, given none before `index`."""
    last = len(hazard) - 1
    budget = -math.log(1 - draw)
    if index <= last:
        budget += hazard[index - 1]
        if budget < hazard[last]:
            return first_above(hazard, budget)
        budget -= hazard[last]
        index = last + 1
    return index + int(min(budget / tail, NEVER)) if tail > 0 else NEVER
