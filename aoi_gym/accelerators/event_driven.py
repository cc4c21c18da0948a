"""Plays users that never look at the channel or at their packets, from attempt to attempt."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Block
from aoi_gym.accelerators.gaps import LOOKUP_SIZE, GapDistribution, first_above, next_index
from aoi_gym.compiler.jit import helper, kernel, long_loop, long_loop_kernel
from aoi_gym.engine.outcome import COUNTED_GAPS
from aoi_gym.model.randomness import bits, random_keys, uniform
from aoi_gym.support.arrays import Array, Floats, Ints, Keys

_POOL_WORDS = 256
_TILE_SLOTS = 4096

#: From a user's clock, its settings and a generator: the clock and the slot of its next attempt.
NextAttempt = Callable[[float, Floats, np.random.Generator], tuple[float, int]]


class TableAccelerator:
    """A table h(k), started in its steady state. `shape` is (runs, clusters, users)."""

    def __init__(
        self, gaps: GapDistribution, shape: tuple[int, ...], rng: np.random.Generator
    ) -> None:
        self._gaps, self._rng = gaps, rng
        indices = gaps.stationary_indices(rng.random(shape)).reshape(-1)
        draws = rng.random(indices.size)
        self._due = np.empty(shape, np.int64)
        _first_attempts(indices, draws, gaps.hazard, gaps.tail, self._due.reshape(-1))
        self._words = np.empty(_POOL_WORDS, dtype=np.uint64)

    def fill(self, block: Block) -> None:
        gaps, keys = self._gaps, random_keys(self._rng, len(self._due))
        _play_gaps(
            block.cells,
            block.one_sender,
            self._due,
            keys,
            *gaps.lookup,
            gaps.hazard,
            gaps.tail,
            self._words,
            self._words.view(np.uint16),
        )
        self._due -= block.slots


class ClockAccelerator:
    """Users that each keep a clock. `settings` has a row for each user of a cluster, or one."""

    def __init__(
        self,
        rule: NextAttempt,
        settings: Floats,
        clocks: Floats,
        due: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._play, self._state = _clock_player(rule), (settings, clocks, due, rng)

    def fill(self, block: Block) -> None:
        self._play(block.cells, block.one_sender, block.start, *self._state, block.attempt_gaps)


@functools.cache
def _clock_player(rule: NextAttempt) -> Callable[..., None]:
    next_attempt = helper(rule, inline="always")

    def play(
        cells: Array,
        one_sender: int,
        start: int,
        settings: Floats,
        clocks: Floats,
        due: Ints,
        rng: np.random.Generator,
        attempt_gaps: Ints,
    ) -> None:
        runs, clusters, slots = cells.shape
        for run in range(runs):
            for cluster in range(clusters):
                for user in range(due.shape[2]):
                    clock, slot, own = (
                        clocks[run, cluster, user],
                        due[run, cluster, user],
                        settings[min(user, len(settings) - 1)],
                    )
                    while slot < start + slots:
                        cells[run, cluster, slot - start] += one_sender + user
                        clock, wanted = next_attempt(clock, own, rng)
                        gap = max(wanted - slot, 1)
                        attempt_gaps[np.uint64(min(gap, COUNTED_GAPS - 1))] += 1
                        slot += gap
                    clocks[run, cluster, user], due[run, cluster, user] = clock, slot

    return long_loop_kernel(play, rule)


@helper
def _rare_gap(leftover: Floats, hazard: Floats, tail: float, key: Any, count: int) -> int:
    """A gap from the probability that the lookup table could not hold."""
    gap = 1 + first_above(leftover, uniform(key, 2 * count))
    if gap <= len(leftover):
        return gap
    return next_index(hazard, tail, gap, uniform(key, 2 * count + 1))


@long_loop
def _refill(words: Keys, key: Any, drawn: int) -> None:
    for word in range(len(words)):
        words[word] = bits(key, drawn + word)


@kernel
def _play_gaps(
    cells: Array,
    one_sender: int,
    due: Ints,
    keys: Keys,
    lookup: Array,
    leftover: Floats,
    hazard: Floats,
    tail: float,
    words: Keys,
    pool: Array,
) -> None:
    """Users whose gaps are independent draws. `due` counts from the block's first slot.

    Most gaps take 16 random bits and one lookup, which is several times as fast as a logarithm.
    `pool` is `words` in pieces of that size.
    """
    runs, clusters, slots = cells.shape
    size = due.shape[2]
    tile = max(_TILE_SLOTS, 16 * size)
    one, pool_size = np.uint64(1), np.uint64(len(pool))
    for run in range(runs):
        common_key, rare_key = bits(keys[run], 0), bits(keys[run], 1)
        used, drawn, rare = pool_size, 0, 0
        for cluster in range(clusters):
            row = cells[run, cluster]
            for first in range(0, slots, tile):
                end = np.uint64(min(first + tile, slots))
                for user in range(size):
                    slot = np.uint64(due[run, cluster, user])
                    while slot < end:
                        if used == pool_size:
                            _refill(words, common_key, drawn)
                            used, drawn = np.uint64(0), drawn + _POOL_WORDS
                        gap = one
                        while slot < end and used < pool_size and gap:
                            row[slot] += one_sender + user
                            gap = np.uint64(lookup[pool[used] & np.uint16(LOOKUP_SIZE - 1)])
                            used += one
                            slot += gap
                        if not gap:
                            slot += np.uint64(_rare_gap(leftover, hazard, tail, rare_key, rare))
                            rare += 1
                    due[run, cluster, user] = slot


@kernel
def _first_attempts(ages: Ints, draws: Floats, hazard: Floats, tail: float, due: Ints) -> None:
    for user in range(len(ages)):
        due[user] = next_index(hazard, tail, ages[user], draws[user]) - ages[user]
