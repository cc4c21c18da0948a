"""The age of incorrect information, by Maatouk, Kriouile, Assaad and Ephremides."""

from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Source(Extension):
    """Each user watches a bit, and pays for each slot in a row that its receiver has it wrong.

    From `ack` up it sees that count as `incorrect`. A packet holds the bit as of its arrival.

    Args:
        flip: The probability that the bit flips in a slot.
    """

    state = {"incorrect": "ack", "bit": None, "packet_bit": None, "received_bit": None}
    flip: float = 0.05

    def check(self, scenario: Any) -> None:
        if not 0 <= self.flip <= 1:
            raise InputError(f"flip of source must be from 0 to 1, got {self.flip}")

    def begin(self, user: ExtensionUser) -> None:
        if user.draw < self.flip:
            user.bit = 1 - user.bit
        if user.packet_age == 0:
            user.packet_bit = user.bit
        user.incorrect = (user.incorrect + 1) * (user.bit != user.received_bit)

    def end(self, user: ExtensionUser) -> None:
        if user.delivered:
            user.received_bit = user.packet_bit
            user.incorrect = max(user.incorrect, 1) * (user.bit != user.received_bit)

    def cost(self, user: ExtensionUser) -> float:
        return user.incorrect
