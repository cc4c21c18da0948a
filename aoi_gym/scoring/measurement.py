"""What a simulation found: the records of its batches, boiled down and joined."""

from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from aoi_gym.engine.record import ACTIVE, BIN_STARTS, PASSIVE, Record
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import size_probabilities
from aoi_gym.support.arrays import Floats, Ints

#: A window is measured in this many parts, to see whether the ages drift.
PARTS = 8
_OF_KIND = {ACTIVE: np.s_[:, :-1], PASSIVE: np.s_[:, -1:]}
_SEAT_SUMS = ("age", "slots", "deliveries", "own_cost")


def part_ends(slots: int) -> list[int]:
    return [slots * part // PARTS for part in range(1, PARTS + 1)]


def running_sums(record: Record) -> Floats:
    """By kind, then the cost or the age, then by run."""
    seats = record.seats
    return np.array(
        [[seats[x][own].sum(axis=1) for x in ("cost", "weighted_age")] for own in _OF_KIND.values()]
    )


@dataclass(frozen=True)
class _Joinable:
    def joined(self, other: Self) -> Self:
        """A field that starts with `run_` has a row for each run. Other arrays are sums."""
        joined: dict[str, Any] = {}
        for name in (each.name for each in fields(self)):
            mine, theirs = getattr(self, name), getattr(other, name)
            if isinstance(mine, _Joinable):
                joined[name] = mine.joined(theirs)
            elif isinstance(mine, np.ndarray):
                joined[name] = np.concatenate([mine, theirs]) if "run_" in name else mine + theirs
        return replace(self, **joined)


@dataclass(frozen=True)
class Ages(_Joinable):
    """Of the active users, each counted by its share of their mean, or of the passive user."""

    #: The sums of the cost and of the age over each part of the window.
    run_costs: Floats
    run_ages: Floats
    #: The highest age that a delivery ended, and the highest at the end.
    run_longest: Ints
    run_oldest: Ints
    #: Σ (a spell's cost)², the peaks of the age, and their sum.
    spells: Floats
    histogram: Floats
    #: `_SEAT_SUMS`, by seat of a cluster.
    by_seat: Floats

    @classmethod
    def of(cls, record: Record, kind: int, parts: Floats, size: int) -> "Ages":
        seats = record.seats[_OF_KIND[kind]]
        return cls(
            run_costs=parts[kind, 0],
            run_ages=parts[kind, 1],
            run_longest=seats["longest"].max(axis=1),
            run_oldest=(seats["base"] * (seats["share"] > 0)).max(axis=1),
            spells=np.array([seats[name].sum() for name in ("squared_cost", "peaks", "peak_ages")]),
            histogram=record.histogram[kind].T,
            by_seat=np.array([seats[name].reshape(-1, size).sum(axis=0) for name in _SEAT_SUMS]),
        )

    def seat_sum(self, name: str, seats: Any = slice(None)) -> float:
        return float(self.by_seat[_SEAT_SUMS.index(name), seats].sum())

    @property
    def peak(self) -> float:
        """The mean age just before a delivery lowers it."""
        _, peaks, ages = self.spells.tolist()
        return ages / peaks if peaks else np.inf

    @property
    def effective_spells(self) -> float:
        """Kish's effective sample size, for spells that weigh in by their cost."""
        return float(self.run_costs.sum() ** 2 / self.spells[0]) if self.spells[0] else 0.0

    def tail(self) -> tuple[Floats, Floats]:
        """Ages, and the share of the time spent above each. It is exact at these ages."""
        spells, ages = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        above = ((ages - BIN_STARTS * spells) / ages[0]).clip(0, 1)
        return BIN_STARTS, np.where(above > 1e-12, above, 0)

    def peaks_from(self, age: float) -> float:
        """How often an age rose to this one, each time by the user's share."""
        return float(self.histogram[0, age <= BIN_STARTS].sum())

    def decay_slots(self, count: float) -> float:
        """1 / the rate at which the tail falls, from about the `count` highest peaks of the age.

        A geometric tail that keeps a share q in each slot has peaks of q / (1 − q) beyond any age.
        """
        spells, ages = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        place = max(np.flatnonzero(spells >= min(count, spells.max())), default=0)
        beyond = ages[place] / spells[place] - BIN_STARTS[place] if spells[place] else 0
        return float(1 / np.log1p(1 / beyond)) if beyond > 1e-6 else 0.0


@dataclass(frozen=True)
class Measurement(_Joinable):
    warmup: int
    slots: int
    active: Ages
    passive: Ages
    run_totals: Any  # of RUN
    #: Jain's index of the users' mean ages, with each user counted for as long as it stayed.
    run_fairness: Floats
    #: The means of a cluster's size and of its square, where sizes vary.
    run_sizes: Floats
    attempt_gaps: Ints
    by_size: Floats

    @classmethod
    def of(
        cls, record: Record, sums: list[Floats], scenario: Scenario, warmup: int, slots: int
    ) -> "Measurement":
        """`sums` are the `running_sums` at the end of each part."""
        parts, seats = np.diff(np.stack(sums, axis=-1), prepend=0), record.seats[_OF_KIND[ACTIVE]]
        ages, present, squares, sized = (
            seats[name].sum(axis=1) for name in ("age", "slots", "squared_means", "sized_slots")
        )
        return cls(
            warmup,
            slots,
            Ages.of(record, ACTIVE, parts, scenario.cluster_size),
            Ages.of(record, PASSIVE, parts, 1),
            np.asarray(record.runs),
            ages**2 / (squares * present),
            np.column_stack([present, sized]) / (slots * scenario.n_clusters),
            record.attempt_gaps,
            record.by_size,
        )

    def total(self, name: str) -> float:
        """A field of RUN, over all the runs."""
        return float(self.run_totals[name].sum())

    def cost_parts(self, scenario: Scenario) -> Floats:
        """For each run, in rows: F, its active part, its passive part and its price."""
        active, passive = (
            x.run_costs.sum(axis=1) / self.slots for x in (self.active, self.passive)
        )
        price = scenario.price * self.run_totals["attempts_per_user"] / self.slots
        return np.array([scenario.cost(active, passive) + price, active, passive, price])

    def costs(self, scenario: Scenario) -> Floats:
        """Each run's F."""
        costs: Floats = self.cost_parts(scenario)[0]
        return costs

    def size_deviations(self, scenario: Scenario) -> Floats:
        """How far each run's sizes were from their known means: the control variates."""
        probabilities = size_probabilities(scenario)
        sizes = np.arange(len(probabilities))
        return self.run_sizes - [probabilities @ sizes**power for power in (1, 2)]
