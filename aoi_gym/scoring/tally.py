"""Bookkeeping for a batch of runs, in memory that does not grow with the slots.

A gap that ends at age g holds the ages 1 to g, less those up to the age that it began
with. The ages in a window are those of the gaps that closed in it, plus those of the gaps open at
its end, less those already run up at its start.

Since 1 + 2 + … + g = (g² + g)/2, and the gaps' lengths add up to the time, a seat's running sum of
ages is (Σ g² over the closed gaps + age² + now)/2, up to a constant.
"""

import numpy as np

from aoi_gym.compiler.jit import records
from aoi_gym.engine.outcome import COUNTED_GAPS, Events, Outcome
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.scoring import tally_kernels as kernels
from aoi_gym.scoring.measurement import PARTS, AgeRecord, Measurement
from aoi_gym.scoring.tally_kernels import ENDS, SHORT, SQUARED, STARTS
from aoi_gym.support.arrays import Array, Floats, Ints

_SHORT_POWERS = np.arange(float(SHORT))[:, None] ** np.arange(kernels.POWERS)


class _GapTally:
    """Ages of weight 1 that each event sets back to 1. A user's age is now − `known`."""

    _KINDS = 1
    _NUMBER: type = np.int64

    def __init__(self, ages: Ints) -> None:
        self._known, self._weights = -ages, np.ones(ages.shape[1])
        self._stays = records(ages.shape, kernels.STAY)
        self._stays["is_empty"] = ages == 0

    def open_window(self, now: int) -> None:
        runs = len(self._known)
        self._squares: Array = np.zeros(self._known.shape, self._NUMBER)
        self._counts: Array = np.zeros((runs, self._KINDS, SHORT), self._NUMBER)
        self._sums = np.zeros((runs, self._KINDS, kernels.POWERS))
        self._histogram = np.zeros((self._KINDS, 2, SHORT + kernels.LONG_BINS))
        self._longest = np.zeros(runs, dtype=np.int64)
        self._other_resets = np.zeros(2)
        self._start, self._first_ages = now, self._ages(now)
        self._first_sums = self._age_sums(now)
        for name, value in {"slot": now, "squared_means": 0, "empty_slots": 0}.items():
            self._stays[name] = value
        self._stays["age_sum"] = self._first_sums
        self._marks: list[Floats] = []

    def add(self, events: Events, start: int) -> None:
        close = kernels.close_gaps if len(self._weights) > 1 else kernels.close_lone_gaps
        close(events, start, *self._arrays())

    def mark(self, now: int) -> None:
        self._marks.append(self._age_sums(now) - self._first_sums)

    def close_window(self, now: int, seats: int) -> AgeRecord:
        sums, histogram = (
            self._sums
            + (self._counts.reshape(-1, SHORT) @ _SHORT_POWERS).reshape(self._sums.shape),
            self._histogram,
        )
        histogram[:, :, :SHORT] += self._counts.sum(axis=0)[:, None] * _SHORT_POWERS.T[:2]
        closed, ages, by_part = sums.copy(), self._ages(now), np.array(self._marks)
        totals, stays = by_part[-1], self._stays
        present_slots = now - self._start - stays["empty_slots"]
        present_slots -= stays["is_empty"] * (now - stays["slot"])
        kernels.add_open_gaps(ages, self._weights, sums, histogram)
        kernels.add_open_gaps(self._first_ages, -self._weights, sums, histogram)
        starts, counted = slice(STARTS, None), self._counts[:, ENDS, ::-1] > 0
        return AgeRecord(
            window_sums=sums[:, ENDS] - sums[:, starts].sum(axis=1),
            closed_sums=closed[:, ENDS],
            squared_sums=closed[:, min(SQUARED, self._KINDS - 1)],
            longest_closed=np.maximum(
                self._longest, (SHORT - 1 - counted.argmax(axis=1)) * counted.any(axis=1)
            ),
            oldest_open=ages.max(axis=1),
            part_totals=np.diff(by_part @ self._weights, axis=0, prepend=0).T,
            fairness=self._fairness(now, totals, present_slots),
            histogram=histogram[ENDS] - histogram[starts].sum(axis=0),
            seat_totals=totals.reshape(-1, seats).sum(axis=0),
            seat_events=self._seat_events(seats, closed),
            seat_slots=present_slots.reshape(-1, seats).sum(axis=0),
            other_resets=self._other_resets,
        )

    def _seat_events(self, seats: int, closed: Floats) -> Floats:
        return np.full(seats, closed[:, ENDS, 0].sum() / seats)

    def _arrays(self) -> tuple[Ints, Array, Array, Floats, Floats, Ints]:
        return self._known, self._squares, self._counts, self._sums, self._histogram, self._longest

    def _ages(self, now: int) -> Ints:
        return np.where(self._stays["is_empty"], 0, now - self._known)

    def _age_sums(self, now: int) -> Floats:
        """Each seat's running sum. An empty seat's stands at the slot in which it was left."""
        ages = self._ages(now).astype(np.float64)
        sums: Floats = (self._squares + ages**2 + self._known + ages) / 2
        return sums

    def _fairness(self, now: int, totals: Floats, present_slots: Floats) -> Floats:
        """Jain's index of the users' mean ages, with each user counted for as long as it stayed."""
        stays = self._stays
        last_sums = totals + self._first_sums - stays["age_sum"]
        squared_means = stays["squared_means"] + last_sums**2 / np.maximum(now - stays["slot"], 1)
        spread = squared_means.sum(axis=1) * present_slots.sum(axis=1)
        fairness: Floats = totals.sum(axis=1) ** 2 / spread
        return fairness


class _WeightedGapTally(_GapTally):
    _KINDS, _NUMBER = 3, np.float64

    def __init__(self, ages: Ints, weights: Floats) -> None:
        super().__init__(ages)
        self._weights = weights

    def open_window(self, now: int) -> None:
        super().open_window(now)
        self._deliveries = np.zeros_like(self._known)

    def add(self, events: Events, start: int) -> None:
        own = (self._weights, self._deliveries, self._other_resets, self._stays)
        kernels.close_weighted_gaps(events, start, *self._arrays(), *own)

    def _seat_events(self, seats: int, closed: Floats) -> Floats:
        events: Floats = self._deliveries.reshape(-1, seats).sum(axis=0, dtype=np.float64)
        return events


class Tally:
    _costs: Floats
    _by_size: Floats
    _seat_costs: Floats

    def __init__(self, start: Channel, by_seat: bool = False) -> None:
        self._scenario, ages = start.scenario, start.state.age.reshape(start.shape[0], -1)
        self._active = _GapTally(ages)
        if by_seat or not PAPER_MODEL.covers(start.scenario):
            self._active = _WeightedGapTally(ages, start.state.weight[: ages.shape[1]])
        self._passive = _GapTally(start.fact("passive_age")[:, None])
        self.now = 0
        self.open_window()

    def add(self, outcome: Outcome, slots: int) -> None:
        self._active.add(outcome.active, self.now)
        self._passive.add(outcome.passive, self.now)
        self._attempts += outcome.attempts
        self._collisions += outcome.collisions
        self._attempt_gaps[: len(outcome.attempt_gaps)] += outcome.attempt_gaps
        self._costs = self._costs + outcome.costs
        self._by_size = self._by_size + outcome.by_size
        self._seat_costs = self._seat_costs + outcome.seat_costs
        self.now += slots

    def open_window(self) -> None:
        """Forget all but the ages: the warm-up ends here."""
        self._start, self._attempts, self._collisions = self.now, 0, 0
        self._attempt_gaps = np.zeros(COUNTED_GAPS, np.int64)
        self._costs = self._by_size = self._seat_costs = np.zeros(())
        self._marked_costs: list[Floats] = []
        self._active.open_window(self.now)
        self._passive.open_window(self.now)

    def mark(self) -> None:
        """End one of the window's parts."""
        self._active.mark(self.now)
        self._passive.mark(self.now)
        self._marked_costs.append(self._costs)

    def close_window(self) -> Measurement:
        marked = np.stack(np.broadcast_arrays(*self._marked_costs), axis=-1)
        return Measurement(
            part_costs=np.diff(marked[:, 0], prepend=0) if marked.size else np.zeros((0, PARTS)),
            warmup=self._start,
            slots=self.now - self._start,
            active=self._active.close_window(self.now, self._scenario.cluster_size),
            passive=self._passive.close_window(self.now, 1),
            attempts=self._attempts,
            collisions=self._collisions,
            attempt_gaps=self._attempt_gaps,
            by_size=self._by_size,
            seat_costs=self._seat_costs,
            mean_costs=self._costs / (self.now - self._start),
        )
