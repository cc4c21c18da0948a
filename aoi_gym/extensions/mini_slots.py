"""Contention in mini-slots before each slot, as in CSMA."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class MiniSlots(Extension):
    """The choice is a backoff that takes no time. A sender delivers if it alone has the least.

    Args:
        window: The number of mini-slots.
    """

    window: int = 8

    @property
    def choices(self) -> int:
        return self.window

    def check(self, scenario: Any) -> None:
        if scenario.capacity != 1:
            raise InputError("mini-slots has one winner in a slot, so it takes no capacity")

    def delivers(self, user: ExtensionUser, others: list[ExtensionUser]) -> bool:
        for other in others:  # noqa: SIM110 (Numba compiles no generator here)
            if other.choice <= user.choice:
                return False
        return True
