"""Capture under Rayleigh fading."""

import math
from typing import Any

from aoi_gym.extensions.base import Extension
from aoi_gym.support.checks import InputError
from aoi_gym.support.user import ExtensionUser


class Capture(Extension):
    """Each sender's power is exponential, and new in each slot. A strong one survives a collision.

    Args:
        threshold: A sender delivers if its power is above this many times the others' sum.
    """

    threshold: float = 2.0

    def check(self, scenario: Any) -> None:
        if not self.threshold > 0:
            raise InputError(f"threshold of capture must be above 0, got {self.threshold}")

    def delivers(self, user: ExtensionUser, others: list[ExtensionUser]) -> bool:
        if len(others) == 0:
            return True
        interference = 0.0
        for other in others:
            interference -= math.log(1 - other.draw)
        return -math.log(1 - user.draw) > self.threshold * interference
