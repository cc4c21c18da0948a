"""The most recent slots of a channel, kept for pictures."""

import contextlib
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.hooks import PASSES
from aoi_gym.support.arrays import Array, Bits, Floats, Ints

TRACE_SLOTS = 60
#: A stale delivery is of a packet that had been delivered before.
SILENT, DELIVERED, COLLIDED, ERASED, STALE, EMPTY = range(6)


class Recent(NamedTuple):
    """One copy's slots, oldest first. What users have is by (slot, cluster, user)."""

    slots: Ints
    outcomes: Array
    #: Whether a packet arrived. Never true where every slot brings one.
    arrivals: Array
    #: Whether the user had just come.
    newcomers: Array
    active: Ints
    passive: Ints


class Recording:
    def __init__(self) -> None:
        self._slots: deque[tuple[Array, ...]] = deque(maxlen=TRACE_SLOTS)

    @contextlib.contextmanager
    def watching(self, channel: Channel) -> Iterator[None]:
        """Records the one slot that is played within it, before the next one begins."""
        has_nothing_new = channel.fact("gain") == 0
        is_empty = ~channel.fact("present")
        arrivals = (channel.fact("packet_age") == 0) & channel.scenario.has_arrivals & ~is_empty
        newcomers = channel.fact("fresh") & (channel.slot > 0) & ~is_empty
        yield
        sending, delivered = channel.fact("sending") == 1, channel.fact("delivered")
        collided = channel.state.clusters["has_collision"].reshape(*channel.shape[:2], 1) > 0
        if channel.scenario.extensions.define("delivers"):  # under which some may survive it
            collided = channel.state.extra[:, PASSES].reshape(channel.shape) == 0
        outcomes = np.select(
            [is_empty, ~sending, delivered & has_nothing_new, delivered, collided],
            [EMPTY, SILENT, STALE, DELIVERED, COLLIDED],
            ERASED,
        ).astype(np.int8)
        slot = np.full(len(sending), channel.slot)
        ages = channel.fact("age"), channel.fact("passive_age")
        self._slots.append((slot, outcomes, arrivals, newcomers, *ages))

    def step(self, channel: Channel, sending: Bits) -> Floats:
        """`Channel.step`, recorded."""
        with self.watching(channel):
            rewards = channel.step(sending, begin_next=False)
        channel.begin_slot()
        return rewards

    def recent(self, channel: Channel, copy: int = 0) -> Recent:
        shape = (-1, *channel.shape[1:])
        slots, *by_user, passive = (
            np.array([slot[part][copy] for slot in self._slots], dtype=np.int64)
            for part in range(len(Recent._fields))
        )
        outcomes, arrivals, newcomers, active = (each.reshape(shape) for each in by_user)
        return Recent(slots, outcomes, arrivals, newcomers, active, passive)
