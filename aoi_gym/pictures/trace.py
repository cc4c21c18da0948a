"""The most recent slots of a channel, kept for pictures and shown as text."""

import contextlib
import string
from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.hooks import HAS_COLLIDED
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Decisions, Ints

TRACE_SLOTS = 60
#: A stale delivery is of a packet that had been delivered before.
SILENT, DELIVERED, COLLIDED, ERASED, STALE, EMPTY = range(6)


class Recent(NamedTuple):
    """One environment's slots, oldest first. What users have is by (slot, cluster, user)."""

    slots: Ints
    outcomes: Array
    #: Whether a packet arrived. Never true where every slot brings one.
    arrivals: Array
    #: Whether the user had just come.
    newcomers: Array
    #: Of each attempt, or −1.
    choices: Array
    active: Ints
    passive: Ints


class Recording:
    def __init__(self) -> None:
        self._slots: deque[tuple[Array, ...]] = deque(maxlen=TRACE_SLOTS)

    @contextlib.contextmanager
    def watching(self, channel: Channel) -> Iterator[None]:
        """Records the one slot that is played within it, before the next one begins."""
        has_nothing_new = channel.fact("age") <= channel.fact("packet_age")
        is_empty = ~channel.fact("present")
        arrivals = (channel.fact("packet_age") == 0) & channel.scenario.has_arrivals & ~is_empty
        newcomers = channel.fact("fresh") & (channel.slot > 0) & ~is_empty
        yield
        attempts, delivered = channel.fact("sending"), channel.fact("delivered")
        collided = channel.state.clusters["has_collision"].reshape(*channel.shape[:2], 1) > 0
        if channel.scenario.extensions.define("delivers"):  # under which some may survive it
            collided = channel.state.extra[:, HAS_COLLIDED].reshape(channel.shape) > 0
        outcomes = np.select(
            [is_empty, attempts == 0, delivered & has_nothing_new, delivered, collided],
            [EMPTY, SILENT, STALE, DELIVERED, COLLIDED],
            ERASED,
        ).astype(np.int8)
        slot = np.full(len(attempts), channel.slot)
        ages = channel.fact("age"), channel.fact("passive_age")
        self._slots.append((slot, outcomes, arrivals, newcomers, attempts - 1, *ages))

    def step(self, channel: Channel, sending: Decisions) -> None:
        """`Channel.step`, recorded."""
        with self.watching(channel):
            channel.step(sending, begins_next=False)
        channel.begin_slot()

    def recent(self, channel: Channel, env: int = 0) -> Recent:
        shape = (-1, *channel.shape[1:])
        slots, *by_user, passive = (
            np.array([slot[part][env] for slot in self._slots], dtype=np.int64)
            for part in range(len(Recent._fields))
        )
        outcomes, arrivals, newcomers, choices, active = (each.reshape(shape) for each in by_user)
        return Recent(slots, outcomes, arrivals, newcomers, choices, active, passive)


MOST_USERS_SHOWN = 64
_MARKS = ".DXes "
_DIGITS = f"{string.digits}{string.ascii_lowercase}+ "


def shown_shape(scenario: Scenario) -> tuple[int, int]:
    """How many clusters, and how many users of each, fit in a picture."""
    users = min(scenario.cluster_size, MOST_USERS_SHOWN)
    return min(scenario.n_clusters, MOST_USERS_SHOWN // users, 8), users


def caption(scenario: Scenario) -> str:
    clusters, users = shown_shape(scenario)
    if clusters * users == scenario.n_users:
        return str(scenario)
    return f"{scenario} (showing {users} users of {clusters} of the clusters)"


def channel_text(scenario: Scenario, recent: Recent) -> str:
    if not len(recent.slots):
        return f"{caption(scenario)}: no slot played yet\n"
    clusters, users = shown_shape(scenario)
    lines = [f"{caption(scenario)}, slots {recent.slots[0]} to {recent.slots[-1]}"]
    for cluster in range(clusters):
        lines.append(f"cluster {cluster}")
        for user in range(users):
            marks = "".join(_mark(recent, (at, cluster, user)) for at in range(len(recent.slots)))
            lines.append(f"  user {user:<3}{marks}  age {recent.active[-1, cluster, user]}")
            if scenario.choices > 1:
                digits = (_DIGITS[min(x, 36)] for x in recent.choices[:, cluster, user])
                lines.append(f"  choice  {''.join(digits)}")
    idle = "".join("I" if age == 1 else "." for age in recent.passive)
    lines.append(f"passive   {idle}  age {recent.passive[-1]}")
    legend = "D delivered, X collided, e erased, I idle slot"
    if scenario.has_arrivals:
        legend += ", + arrival, s stale delivery"
    if scenario.churn or scenario.smallest:
        legend += ", n newcomer"
    lines.append(legend)
    return "\n".join(lines) + "\n"


def _mark(recent: Recent, place: tuple[int, int, int]) -> str:
    if recent.outcomes[place]:
        return _MARKS[int(recent.outcomes[place])]
    if recent.newcomers[place]:
        return "n"
    return "+" if recent.arrivals[place] else "."
