"""What a simulation found. It holds no w or z, so one simulation serves them all."""

from dataclasses import dataclass, field, fields, replace

import numpy as np

from aoi_gym.arrays import Floats, Ints
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.tally_kernels import BINS_PER_DOUBLING, LONG_BINS, SHORT
from aoi_gym.theory.power_sums import faulhaber

_BIN_STARTS = np.concatenate(
    [np.arange(SHORT), np.ceil(SHORT * 2 ** (np.arange(LONG_BINS) / BINS_PER_DOUBLING))]
)


@dataclass(frozen=True)
class AgeRecord:
    """The ages of the active users, or of the passive one. Only `histogram` pools the runs."""

    #: Σ gap^j by run, with the window's two edges accounted for.
    window_sums: Floats
    #: Σ gap^j by run, over the gaps that closed in the window.
    closed_sums: Floats
    longest_closed: Ints
    oldest_open: Ints
    #: Σ age over the first half of the window.
    early_total: Floats
    #: Jain's index of the users' mean ages.
    fairness: Floats
    histogram: Floats

    def moment(self, z: int) -> Floats:
        """Each run's mean of age^z."""
        moments: Floats = self.window_sums[:, : z + 2] @ faulhaber(z) / self.window_sums[:, 1]
        return moments

    @property
    def events(self) -> float:
        return float(self.closed_sums[:, 0].sum())

    @property
    def peak(self) -> float:
        """The mean age just before it is reset."""
        return float(self.closed_sums[:, 1].sum()) / self.events if self.events else np.inf

    def tail(self) -> tuple[Floats, Floats]:
        """Ages, and the share of the time spent above each. It is exact at these ages."""
        gaps, lengths = self.histogram[:, ::-1].cumsum(axis=1)[:, ::-1]
        return _BIN_STARTS, ((lengths - _BIN_STARTS * gaps) / lengths[0]).clip(0, 1)

    def joined(self, other: "AgeRecord") -> "AgeRecord":
        by_run = {
            part.name: np.concatenate([getattr(self, part.name), getattr(other, part.name)])
            for part in fields(self)
            if part.name != "histogram"
        }
        return AgeRecord(**by_run, histogram=self.histogram + other.histogram)


@dataclass(frozen=True)
class Measurement:
    warmup: int
    slots: int
    active: AgeRecord
    passive: AgeRecord
    attempts: int
    collisions: int
    #: How often each gap between a user's attempts occurred. Compiled paths leave it empty.
    attempt_gaps: Ints = field(default_factory=lambda: np.zeros(0, dtype=np.int64))

    def costs(self, scenario: Scenario) -> Floats:
        """Each run's F."""
        costs: Floats = scenario.cost(
            self.active.moment(scenario.z), self.passive.moment(scenario.z)
        )
        return costs

    def joined(self, other: "Measurement") -> "Measurement":
        return replace(
            self,
            active=self.active.joined(other.active),
            passive=self.passive.joined(other.passive),
            attempts=self.attempts + other.attempts,
            collisions=self.collisions + other.collisions,
            attempt_gaps=self.attempt_gaps + other.attempt_gaps,
        )
