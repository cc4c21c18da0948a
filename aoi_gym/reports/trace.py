"""The most recent slots of a channel, kept for pictures."""

from collections import deque
from typing import NamedTuple

import numpy as np

from aoi_gym.channel.state import Channel
from aoi_gym.support.arrays import Array, Ints

TRACE_SLOTS = 60
#: A stale delivery is of a packet that had been delivered before.
SILENT, DELIVERED, COLLIDED, ERASED, STALE = range(5)


class Recent(NamedTuple):
    """One copy's slots, oldest first. What users have is by (slot, cluster, user)."""

    slots: Ints
    outcomes: Array
    #: Whether a packet arrived. Never true where every slot brings one.
    arrivals: Array
    active: Ints
    passive: Ints


class Trace:
    def __init__(self, channel: Channel) -> None:
        self._slots: deque[tuple[Array, ...]] = deque(maxlen=TRACE_SLOTS)
        self.look_ahead(channel)

    def look_ahead(self, channel: Channel) -> None:
        """Note what the next slot begins with, which playing it overwrites."""
        self._has_nothing_new = channel.fact("gain") == 0
        self._arrivals = (channel.packet_age == 0) & channel.scenario.has_arrivals

    def record(self, channel: Channel) -> None:
        shape = (*channel.heard.shape, -1)
        sending, delivered = channel.sending == 1, channel.fact("delivered")
        crowded = (sending.reshape(shape).sum(axis=2) > 1).repeat(
            channel.scenario.cluster_size, axis=1
        )
        outcomes = np.select(
            [~sending, delivered & self._has_nothing_new, delivered, crowded],
            [SILENT, STALE, DELIVERED, COLLIDED],
            ERASED,
        ).astype(np.int8)
        slot = np.full(len(sending), channel.slot)
        self._slots.append(
            (slot, outcomes, self._arrivals, channel.fact("age"), channel.passive.copy())
        )
        self.look_ahead(channel)

    def recent(self, channel: Channel, copy: int = 0) -> Recent:
        shape = (-1, channel.scenario.n_clusters, channel.scenario.cluster_size)
        slots, outcomes, arrivals, active, passive = (
            np.array([slot[part][copy] for slot in self._slots], dtype=np.int64)
            for part in range(5)
        )
        return Recent(
            slots, outcomes.reshape(shape), arrivals.reshape(shape), active.reshape(shape), passive
        )
