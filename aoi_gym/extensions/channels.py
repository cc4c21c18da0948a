"""Multichannel random access."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Channels(Extension):
    """Each attempt goes on a channel drawn at random, and meets only the others there.

    Args:
        count: The number of channels in each cluster.
    """

    count: int = 2

    def check(self, scenario: Any) -> None:
        if self.count < 1 or self.count % 1:
            raise InputError(f"count of channels must be a whole number from 1, got {self.count}")

    def delivers(self, user: ExtensionUser, others: list[ExtensionUser]) -> bool:
        channel, rivals = int(user.draw * self.count), 0
        for other in others:
            rivals += int(other.draw * self.count) == channel
        return rivals < user.capacity
