"""Packets that wait in line."""

import math
from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Queue(Extension):
    """Packets arrive at random, and go first come, first served. An empty queue sends nothing.

    Every level sees `has_packet`, and `packet_age` is that of the queue's head.

    Args:
        rate: The probability that a user gets a packet in a slot.
    """

    state = {"has_packet": "none", "head_arrival": None, "needs_head": None}
    rate: float = 0.02

    def check(self, scenario: Any) -> None:
        if not 0 < self.rate < 1:
            raise InputError(f"rate of queue must be above 0 and below 1, got {self.rate}")
        if scenario.has_arrivals:
            raise InputError("queue brings its own packets, so it takes no arrival")

    def begin(self, user: ExtensionUser) -> None:
        if user.fresh:
            user.head_arrival = user.slot - 1
        if user.fresh or user.needs_head:  # the next arrival is drawn only when it is needed
            user.head_arrival += 1 + math.floor(math.log1p(-user.draw) / math.log1p(-self.rate))
        user.has_packet = user.head_arrival <= user.slot
        user.packet_age = int(user.slot - user.head_arrival) if user.has_packet else user.age

    def may_send(self, user: ExtensionUser) -> bool:
        return user.has_packet > 0

    def end(self, user: ExtensionUser) -> None:
        user.needs_head = user.delivered
