"""Energy harvesting."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Battery(Extension):
    """An attempt takes one unit of charge, which every level sees.

    Args:
        size: The most units that a battery holds.
        harvest: The probability of gaining one in a slot.
    """

    state = {"charge": "none"}
    size: int = 2
    harvest: float = 0.05

    def check(self, scenario: Any) -> None:
        if not (self.size >= 1 and 0 < self.harvest <= 1):
            raise InputError("battery needs a size of 1 or more, and a harvest above 0, up to 1")

    def begin(self, user: ExtensionUser) -> None:
        user.charge = min(self.size, user.charge + (user.draw < self.harvest))

    def may_send(self, user: ExtensionUser) -> bool:
        return user.charge >= 1

    def end(self, user: ExtensionUser) -> None:
        user.charge -= user.sent
