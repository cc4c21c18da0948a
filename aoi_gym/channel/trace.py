"""The most recent slots of a channel, kept for pictures."""

from collections import deque
from typing import NamedTuple

import numpy as np

from aoi_gym.arrays import Array, Ints
from aoi_gym.channel.state import Channel

TRACE_SLOTS = 60
SILENT, DELIVERED, COLLIDED, ERASED = range(4)


class Recent(NamedTuple):
    """One copy's slots, oldest first."""

    slots: Ints
    #: By (slot, cluster, user), like `active`: SILENT, DELIVERED, COLLIDED or ERASED.
    outcomes: Array
    active: Ints
    passive: Ints


class Trace:
    def __init__(self) -> None:
        self._slots: deque[tuple[int, Array, Ints, Ints]] = deque(maxlen=TRACE_SLOTS)

    def record(self, channel: Channel) -> None:
        ages = channel.ages_by_cluster()
        sending = channel.sending.reshape(ages.shape) == 1
        crowded = sending.sum(axis=2, keepdims=True) > 1
        outcomes = np.select([~sending, ages == 1, crowded], [SILENT, DELIVERED, COLLIDED], ERASED)
        self._slots.append((channel.slot, outcomes.astype(np.int8), ages, channel.passive.copy()))

    def recent(self, channel: Channel, copy: int = 0) -> Recent:
        shape = (-1, channel.scenario.n_clusters, channel.scenario.cluster_size)
        outcomes, active, passive = (
            np.array([slot[part][copy] for slot in self._slots], dtype=np.int64)  # type: ignore[index]
            for part in (1, 2, 3)
        )
        slots = np.array([slot[0] for slot in self._slots], dtype=np.int64)
        return Recent(slots, outcomes.reshape(shape), active.reshape(shape), passive)
