"""A period that a user fits to its own deliveries and failures, as CSMA/ECA with hysteresis does.

It is a power of two, so that users with unequal ones can share a channel.
"""

from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.support.arrays import Floats

FIRST_PERIOD, _LONGEST_PERIOD = 16, 2**16
#: The floats that it keeps. The period doubles when the strain reaches 1, and halves at -1.
SLOTS, STRAIN, PERIOD_FLOATS = range(3)


@helper
def fit_period(
    period: Floats, delivered: bool, has_moved: bool, tries: float, calm: float, shortest: int
) -> Any:
    """Takes in the last slot, and returns the period.

    It doubles after `tries` moves to another slot, and halves after `calm` slots of deliveries.
    Each undoes the other.
    """
    slots = period[SLOTS] or FIRST_PERIOD
    if delivered:  # by time and not by count, so that a slow user soon asks for its share
        period[STRAIN] -= slots / calm
    elif has_moved:
        period[STRAIN] += 1 / tries
    if abs(period[STRAIN]) >= 1:
        slots *= 2 if period[STRAIN] > 0 else 0.5
        period[STRAIN] = 0
    period[SLOTS] = min(max(slots, shortest), _LONGEST_PERIOD)
    return period[SLOTS]
