"""Bookkeeping for a batch of runs, in memory that does not grow with the slots.

A gap of g slots holds the ages 1 to g. The ages in a window are those of the gaps that closed in
it, plus those of the gaps open at its end, less those already run up at its start.
"""

import numpy as np

from aoi_gym.arrays import Floats, Ints
from aoi_gym.channel.block import Block
from aoi_gym.scoring import tally_kernels as kernels
from aoi_gym.scoring.measurement import AgeRecord, Measurement


class _GapTally:
    """The gaps of one kind of user. `last` holds the slot of each user's latest event."""

    def __init__(self, ages: Ints) -> None:
        self.last = -ages
        self.counts = np.zeros((len(ages), kernels.SHORT), dtype=np.int64)
        self.open_window(0)

    def open_window(self, now: int) -> None:
        runs = len(self.last)
        self.counts[:] = 0
        self.squares = np.zeros_like(self.last)
        self.sums = np.zeros((runs, kernels.POWERS))
        self.histogram = np.zeros((2, kernels.SHORT + kernels.LONG_BINS))
        self.longest = np.zeros(runs, dtype=np.int64)
        self._start, self._first_ages = now, now - self.last

    @property
    def arrays(self) -> tuple[Ints, Ints, Ints, Floats, Floats, Ints]:
        return self.last, self.squares, self.counts, self.sums, self.histogram, self.longest

    def age_totals(self, now: int) -> Floats:
        """Each user's ages, summed over the window so far."""
        ages, first = (now - self.last).astype(float), self._first_ages.astype(float)
        totals: Floats = (self.squares + ages**2 - first**2 + (now - self._start)) / 2
        return totals

    def close_window(self, now: int, early_totals: Floats) -> AgeRecord:
        kernels.drain_counts(self.counts, self.sums, self.histogram, self.longest)
        closed, ages, totals = self.sums.copy(), now - self.last, self.age_totals(now)
        kernels.add_open_gaps(ages, 1.0, self.sums, self.histogram)
        kernels.add_open_gaps(self._first_ages, -1.0, self.sums, self.histogram)
        return AgeRecord(
            window_sums=self.sums,
            closed_sums=closed,
            longest_closed=self.longest,
            oldest_open=ages.max(axis=1),
            early_total=early_totals.sum(axis=1),
            fairness=totals.mean(axis=1) ** 2 / (totals**2).mean(axis=1),
            histogram=self.histogram,
        )


class Tally:
    def __init__(self, active_ages: Ints, passive_ages: Ints) -> None:
        self._active = _GapTally(active_ages)
        self._passive = _GapTally(passive_ages[:, None])
        self._traffic = np.zeros(2, dtype=np.int64)
        self.now = 0
        self.open_window()

    def add(self, block: Block) -> None:
        idle = kernels.scan_deliveries(
            block.cells, block.lost, block.ticket, block.start, *self._active.arrays, self._traffic
        )
        kernels.scan_idle_slots(idle, block.start, *self._passive.arrays)
        self.now += block.slots

    def open_window(self) -> None:
        """Forget all but the ages: the warm-up ends here."""
        self._start = self.now
        self._traffic[:] = 0
        self._active.open_window(self.now)
        self._passive.open_window(self.now)
        self.mark_halfway()

    def mark_halfway(self) -> None:
        self._early = self._active.age_totals(self.now), self._passive.age_totals(self.now)

    def close_window(self) -> Measurement:
        return Measurement(
            warmup=self._start,
            slots=self.now - self._start,
            active=self._active.close_window(self.now, self._early[0]),
            passive=self._passive.close_window(self.now, self._early[1]),
            attempts=int(self._traffic[0]),
            collisions=int(self._traffic[1]),
        )
