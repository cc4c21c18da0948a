"""A stretch of slots, as the event-driven paths write it and the tally reads it."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from aoi_gym.arrays import Array, Bits, Ints, Keys
from aoi_gym.channel.kernels import draw_losses
from aoi_gym.jit import kernel
from aoi_gym.scenario import Scenario


@dataclass(frozen=True)
class Block:
    """Attempts by (run, cluster, slot), from slot `start` on.

    An attempt by user n adds `ticket + n` to its cell. So `cell // ticket` counts the senders,
    and what is left names a lone one. `lost` marks the cells where an erasure would strike; it
    is empty on a channel without erasures.
    """

    start: int
    cells: Array
    lost: Array
    ticket: int

    @classmethod
    def silent(cls, scenario: Scenario, keys: Keys, start: int, slots: int) -> "Block":
        shape = (len(keys), scenario.n_clusters, slots)
        lost = np.empty(shape if scenario.erasure else (0, 0, 0), dtype=np.bool_)
        if scenario.erasure:
            draw_losses(keys, start, scenario.erasure, lost)
        if scenario.cluster_size <= 1000:
            return cls(start, np.zeros(shape, dtype=np.int32), lost, 2**20)
        return cls(start, np.zeros(shape, dtype=np.int64), lost, 2**40)

    @property
    def slots(self) -> int:
        return int(self.cells.shape[2])

    def record(self, step: int, sending: Bits) -> None:
        """Enter one slot of 0/1 decisions, a row per run."""
        _record(self.cells, self.ticket, step, sending)


class Start(NamedTuple):
    """By (run, cluster, user): the slot at which each user joins, and its age when it does."""

    joins: Ints
    ages: Ints


class Source(Protocol):
    """Plays a policy over consecutive blocks."""

    def fill(self, block: Block) -> None: ...


@kernel
def _record(cells: Array, ticket: int, step: int, sending: Bits) -> None:
    runs, clusters, _ = cells.shape
    size = sending.shape[1] // clusters
    for run in range(runs):
        for cluster in range(clusters):
            cell = 0
            for user in range(size):
                cell += sending[run, cluster * size + user] * (ticket + user)
            cells[run, cluster, step] = cell
