"""Feedback that can be lost."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class LostAcks(Extension):
    """A user whose acknowledgement is lost goes on as if its packet had been.

    Args:
        loss: The probability that an acknowledgement is lost.
    """

    loss: float = 0.1

    def check(self, scenario: Any) -> None:
        if not 0 <= self.loss <= 1:
            raise InputError(f"loss of lost-acks must be from 0 to 1, got {self.loss}")

    def acknowledges(self, user: ExtensionUser) -> bool:
        return user.draw >= self.loss
