"""Power-domain NOMA, with successive interference cancellation."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class PowerLevels(Extension):
    """The choice is a power, with 0 the lowest. The receiver decodes from the highest down.

    A sender delivers if no other has its level, and no higher level has two senders.

    Args:
        levels: The number of power levels.
    """

    levels: int = 2

    @property
    def choices(self) -> int:
        return self.levels

    def check(self, scenario: Any) -> None:
        if scenario.capacity != 1:
            raise InputError("power-levels decides how many deliver, so it takes no capacity")

    def delivers(self, user: ExtensionUser, others: list[ExtensionUser]) -> bool:
        for place in range(len(others)):
            level = others[place].choice
            if level == user.choice:
                return False
            if level > user.choice:
                for later in range(place + 1, len(others)):
                    if others[later].choice == level:
                        return False
        return True
