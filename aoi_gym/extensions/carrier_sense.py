"""Packets that last several slots, with carrier sensing."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class CarrierSense(Extension):
    """A packet takes `length` slots, and nobody starts while one is on the air. It is for w = 1.

    A delivery is counted when it starts, with the age `length`, which gives the same long-run
    ages. Every level sees `busy`, the slots for which the channel is still taken.

    Args:
        length: The slots that a packet takes.
    """

    state = {"busy": "none"}
    length: int = 10

    def check(self, scenario: Any) -> None:
        if self.length < 1 or self.length % 1:
            raise InputError(f"length of carrier-sense must be whole, from 1, got {self.length}")
        if scenario.w != 1 or scenario.has_arrivals or scenario.churn or scenario.smallest:
            raise InputError("carrier-sense is for w = 1, with no arrival, churn or smallest")

    def begin(self, user: ExtensionUser) -> None:
        user.packet_age = self.length - 1

    def may_send(self, user: ExtensionUser) -> bool:
        return user.busy == 0

    def end(self, user: ExtensionUser, others: list[ExtensionUser]) -> None:
        has_started = user.sent or len(others) > 0
        user.busy = self.length - 1 if has_started else max(user.busy - 1, 0)
