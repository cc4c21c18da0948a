"""The gap distribution that a table of chances implies, and the sources that sample it."""

import functools
import math

import numpy as np

from aoi_gym.arrays import Array, Floats, Ints
from aoi_gym.channel.block import Block, Start
from aoi_gym.channel.state import random_keys
from aoi_gym.policies import hazard_kernels as kernels

# Stands in for the infinite hazard of a certain attempt: no 53-bit draw survives it.
_CERTAIN = 50.0
_LONGEST_LOOKUP_GAP = 4096


class GapDistribution:
    """Gaps between the attempts of a user with chances h(1), h(2), …; the last one repeats."""

    def __init__(self, chances: Floats) -> None:
        self.chances = chances
        with np.errstate(divide="ignore"):
            steps = np.minimum(-np.log1p(-chances), _CERTAIN)
        self.hazard = np.concatenate([[0.0], np.cumsum(steps[:-1])])
        self.tail = float(steps[-1])
        #: P(gap ≥ k) for each k of the table. The last entry also sums over all later k.
        self.occupancy = np.concatenate([[1.0], np.cumprod(1 - chances[:-1])])
        if self.occupancy[-1] > 0:
            self.occupancy[-1] /= max(float(chances[-1]), 1e-300)
        self.mean = float(self.occupancy.sum())

    @property
    def is_fixed(self) -> bool:
        """Whether every gap has the same length."""
        return bool(self.chances[np.argmax(self.chances > 0)] == 1)

    def stationary_indices(self, uniforms: Floats) -> Ints:
        """k for users that have been running for ever, capped at the table's end."""
        found = np.searchsorted(np.cumsum(self.occupancy), uniforms * self.mean, side="right")
        return 1 + np.minimum(found, len(self.chances) - 1).astype(np.int64)

    def first_attempts(self, indices: Ints, rng: np.random.Generator) -> Ints:
        draws = rng.random(indices.size)
        due = kernels.first_attempts(indices.reshape(-1), draws, self.hazard, self.tail)
        return due.reshape(indices.shape)

    @functools.cached_property
    def lookup(self) -> tuple[Array, Floats]:
        """Equally likely cells that hold a gap or 0, and the distribution behind the zeros."""
        tail_slots = 12 / self.tail if self.tail > 0 else 0
        count = math.ceil(min(len(self.chances) + tail_slots, _LONGEST_LOOKUP_GAP))
        chances = self.chances[np.minimum(np.arange(count), len(self.chances) - 1)]
        survival = np.concatenate([[1.0], np.cumprod(1 - chances)])
        shares = survival[:-1] * chances * kernels.LOOKUP_SIZE
        cells = shares.astype(np.int64)
        lookup = np.zeros(kernels.LOOKUP_SIZE, dtype=np.uint16)
        lookup[: cells.sum()] = np.repeat(np.arange(1, count + 1), cells)
        leftover = np.cumsum(shares - cells)
        return lookup, leftover / max(leftover[-1] + survival[-1] * kernels.LOOKUP_SIZE, 1e-300)


class GapSource:
    """A table h(k), started in its steady state."""

    def __init__(self, gaps: GapDistribution, start: Start, rng: np.random.Generator) -> None:
        self._gaps, self._rng = gaps, rng
        indices = gaps.stationary_indices(rng.random(start.ages.shape))
        self._due = gaps.first_attempts(indices, rng)

    def fill(self, block: Block) -> None:
        gaps, keys = self._gaps, random_keys(self._rng, len(self._due))
        kernels.play_gaps(
            block.cells, block.ticket, self._due, keys, *gaps.lookup, gaps.hazard, gaps.tail
        )


class AgeSource:
    """A table indexed by the user's own age."""

    def __init__(self, gaps: GapDistribution, start: Start, rng: np.random.Generator) -> None:
        self._gaps, self._rng = gaps, rng
        self._delivered = start.joins - start.ages
        self._due = start.joins + gaps.first_attempts(start.ages, rng)

    def fill(self, block: Block) -> None:
        gaps, keys = self._gaps, random_keys(self._rng, len(self._due))
        kernels.play_ages(
            block.cells,
            block.lost,
            block.ticket,
            self._due,
            self._delivered,
            keys,
            gaps.hazard,
            gaps.tail,
        )
