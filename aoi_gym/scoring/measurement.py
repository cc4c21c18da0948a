"""What a simulation found. Where the gaps give the cost, one simulation serves every w and z."""

from dataclasses import dataclass, replace

import numpy as np

from aoi_gym.engine.outcome import GAPS_GIVE_THE_COST, SIZE, SQUARED_SIZE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import size_probabilities
from aoi_gym.scoring.tally_kernels import BINS_PER_DOUBLING, LONG_BINS, SHORT
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.theory.power_sums import faulhaber

_BIN_STARTS = np.concatenate(
    [np.arange(SHORT), np.ceil(SHORT * 2 ** (np.arange(LONG_BINS) / BINS_PER_DOUBLING))]
)


#: A window is tallied in this many parts, to see whether the ages drift.
PARTS = 8
_POOLED = ("histogram", "seat_totals", "seat_events", "seat_slots", "other_resets")


def part_ends(slots: int) -> list[int]:
    return [slots * part // PARTS for part in range(1, PARTS + 1)]


@dataclass(frozen=True)
class AgeRecord:
    """The ages of the active users, each counted by its weight, or of the passive one."""

    #: By run: Σ gap^j, with the window's two edges and the packets' own ages accounted for.
    window_sums: Floats
    #: By run: Σ gap^j over the gaps that closed in the window, and that with the weights squared.
    closed_sums: Floats
    squared_sums: Floats
    longest_closed: Ints
    oldest_open: Ints
    #: By run: Σ age over each part of the window.
    part_totals: Floats
    #: By run: Jain's index of the users' mean ages.
    fairness: Floats
    histogram: Floats
    #: By seat of a cluster, with no weights: Σ age, the deliveries, and the slots with a user.
    seat_totals: Floats
    seat_events: Floats
    seat_slots: Floats
    #: Of the gaps that closed without a delivery: their weight, and their ages times it.
    other_resets: Floats

    def moment(self, z: int) -> Floats:
        """Each run's mean of age^z."""
        moments: Floats = self.window_sums[:, : z + 2] @ faulhaber(z) / self.window_sums[:, 1]
        return moments

    @property
    def events(self) -> float:
        return float(self.seat_events.sum())

    @property
    def peak(self) -> float:
        """The mean age just before a delivery lowers it."""
        resets, ages = (self.closed_sums[:, :2].sum(axis=0) - self.other_resets).tolist()
        return float(ages / resets) if resets > 1e-6 else np.inf

    def tail(self) -> tuple[Floats, Floats]:
        """Ages, and the share of the time spent above each. It is exact at these ages."""
        gaps, lengths = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        return _BIN_STARTS, ((lengths - _BIN_STARTS * gaps) / lengths[0]).clip(0, 1)

    def peaks_above(self, age: float) -> float:
        """How often an age rose above this one."""
        return float(self.histogram[0, age < _BIN_STARTS].sum())

    def has_ceiling(self, count: int) -> bool:
        """Whether the highest peak came this often, as under a schedule. A tail thins out."""
        return self.peaks_above(self.longest_closed.max() - 1) >= count

    def decay_slots(self, count: int) -> float:
        """1 / the rate at which the tail falls, from about the `count` highest peaks of the age.

        A geometric tail that keeps a share q in each slot has peaks of q / (1 − q) beyond any age.
        """
        gaps, lengths = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        place = max(np.flatnonzero(gaps >= min(count, gaps.max())), default=0)
        beyond = lengths[place] / gaps[place] - _BIN_STARTS[place] if gaps[place] else 0
        return float(1 / np.log1p(1 / beyond)) if beyond > 1e-9 else 0.0

    def joined(self, other: "AgeRecord") -> "AgeRecord":
        pairs = {name: (mine, getattr(other, name)) for name, mine in vars(self).items()}
        return AgeRecord(
            **{
                name: np.add(*two) if name in _POOLED else np.concatenate(two)
                for name, two in pairs.items()
            }
        )


@dataclass(frozen=True)
class Measurement:
    warmup: int
    slots: int
    active: AgeRecord
    passive: AgeRecord
    attempts: int
    collisions: int
    #: How often each gap between a user's attempts occurred. Some sources leave it empty.
    attempt_gaps: Ints
    #: By run and column of `Outcome.costs`. Empty where the gaps give the cost.
    mean_costs: Floats
    #: By run: Σ cost over each part of the window. It has no rows where `mean_costs` has none.
    part_costs: Floats
    #: These two as in `Outcome`.
    by_size: Floats
    seat_costs: Floats

    def costs(self, scenario: Scenario) -> Floats:
        """Each run's F."""
        return self.cost_parts(scenario)[0]

    def cost_parts(self, scenario: Scenario) -> list[Floats]:
        """For each run: F, its active part and its passive part."""
        if self.mean_costs.size:
            return list(self.mean_costs.T[:3])
        active, passive = self.active.moment(scenario.z), self.passive.moment(scenario.z)
        return [scenario.cost(active, passive), active, passive]

    def at_expected_sizes(self, scenario: Scenario) -> "Measurement":
        """Without most of the luck of the sizes that each run drew, by control variates.

        The means of the size and of its square are known. So whatever a regression on them explains
        of a run's costs is taken off, which keeps their mean and narrows their spread.
        """
        probabilities = size_probabilities(scenario)
        sizes = np.arange(len(probabilities))
        luck = self.mean_costs[:, [SIZE, SQUARED_SIZE]] - [probabilities @ sizes**n for n in (1, 2)]
        slopes = np.linalg.lstsq(luck - luck.mean(axis=0), self.mean_costs)[0]
        return replace(self, mean_costs=self.mean_costs - luck @ slopes)

    def joined(self, other: "Measurement") -> "Measurement":
        return replace(
            self,
            active=self.active.joined(other.active),
            passive=self.passive.joined(other.passive),
            attempts=self.attempts + other.attempts,
            collisions=self.collisions + other.collisions,
            attempt_gaps=self.attempt_gaps + other.attempt_gaps,
            mean_costs=np.concatenate([self.mean_costs, other.mean_costs]),
            part_costs=np.concatenate([self.part_costs, other.part_costs]),
            by_size=self.by_size + other.by_size,
            seat_costs=self.seat_costs + other.seat_costs,
        )


def simulated_as(scenario: Scenario) -> Scenario:
    """Equal for scenarios in which the same behaviour gives the same measurement."""
    return scenario.channel() if GAPS_GIVE_THE_COST.covers(scenario) else scenario
