"""Capture under Rayleigh fading."""

import math
from typing import Any

from aoi_gym import Extension, InputError, Scenario


class Capture(Extension):
    """Each sender's power is exponential, and new in each slot. A strong one survives a collision.

    Args:
        threshold: A sender delivers if its power is above this many times the others' sum.
    """

    threshold: float = 2.0

    def check(self, scenario: Scenario) -> None:
        if not self.threshold > 0:
            raise InputError(f"threshold of capture must be above 0, got {self.threshold}")

    def delivers(self, user: Any, others: Any) -> Any:
        if len(others) == 0:
            return True
        interference = 0.0
        for other in others:
            interference -= math.log(1 - other.draw)
        return -math.log(1 - user.draw) > self.threshold * interference
