"""Knowing the link's state before sending."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class SeenLink(Extension):
    """A link that a user sees as `link_is_good`. An attempt on a bad one is lost, and interferes.

    Args:
        good: The share of slots in which the link is good.
        memory: The probability that it keeps its state from one slot to the next.
    """

    state = {"link_is_good": "none"}
    good: float = 0.5
    memory: float = 0.0

    def check(self, scenario: Any) -> None:
        if not (0 < self.good <= 1 and 0 <= self.memory < 1):
            raise InputError("seen-link needs good above 0, up to 1, and memory from 0, below 1")

    def begin(self, user: ExtensionUser) -> None:
        keeps = 0.0 if user.fresh else self.memory
        if user.draw >= keeps:
            user.link_is_good = user.draw - keeps < (1 - keeps) * self.good

    def loses(self, user: ExtensionUser) -> bool:
        return user.link_is_good == 0
