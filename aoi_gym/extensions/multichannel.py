"""Channels of unequal quality, among which each sender chooses."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Multichannel(Extension):
    """The choice is a channel. A sender that is alone on it delivers with that channel's quality.

    Args:
        quality: For each channel, the probability that a lone packet gets through.
    """

    def __init__(self, quality: Any = (1.0, 1.0)) -> None:
        self.quality = quality if hasattr(quality, "__len__") else [quality]

    @property
    def choices(self) -> int:
        return len(self.quality)

    def check(self, scenario: Any) -> None:
        if not (all(0 <= each <= 1 for each in self.quality) and any(self.quality)):
            raise InputError("each quality of multichannel must be from 0 to 1, and one above 0")

    def delivers(self, user: ExtensionUser, others: list[ExtensionUser]) -> bool:
        rivals = 0
        for other in others:
            rivals += other.choice == user.choice
        return rivals < user.capacity

    def loses(self, user: ExtensionUser) -> bool:
        return bool(user.draw >= self.quality[user.choice])
