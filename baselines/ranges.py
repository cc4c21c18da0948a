"""Where the tuner looks for the parameters that several rules have."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.rules.rule import MOST_MEMORY
from aoi_gym.scoring.reference import analytic_solution, time_unit
from aoi_gym.support.checks import LeftOutError
from aoi_gym.support.user import User
from aoi_gym.tuning.ranges import Range
from aoi_gym.tuning.tunable import tuned

LONGEST_WAIT = 10**7 - 1
WAITS, ZERO_TO_ONE = (1, LONGEST_WAIT), (0.0, 1.0)
#: Of a frame with a number for each slot in the rule's memory.
MOST_SLOTS = MOST_MEMORY - 96
_LONGEST_TUNED_GAP = 2**20


def usual_gap(scenario: Scenario) -> float:
    """The paper's mean gap between attempts."""
    rate = analytic_solution(replace(scenario, w=max(scenario.w, 0.01))).r
    return min(1 + 1 / max(rate, 1e-12), _LONGEST_TUNED_GAP)


def range_around_gap(scenario: Scenario) -> Range:
    gap = usual_gap(scenario)
    return Range(gap / 4, min(8 * gap, float(LONGEST_WAIT)), start=gap)


def threshold_range(scenario: Scenario) -> Range:
    """Up to several gaps between a user's deliveries."""
    attempts = 1 / (1 - float(scenario.users.erasure.max()))
    gap = max(usual_gap(scenario) * attempts, usual_timescale(scenario))
    if scenario.extension:
        gap = max(gap, time_unit(scenario))
    least = 1 if scenario.is_wide else max(scenario.cluster_size // 2, 1)
    return Range(least, min(2 ** math.ceil(math.log2(3 * gap)), LONGEST_WAIT))


def probability_range(scenario: Scenario) -> Range | float:
    if scenario.w == 0:  # where silence is best
        return 0.0
    room = scenario.capacity * scenario.choices
    most = min(8 * room / scenario.cluster_size, 0.99)  # above it, jams never clear
    if scenario.capacity == scenario.cluster_size:
        most = 1.0
    least = 2 ** math.floor(math.log2(0.5 / usual_gap(scenario)))
    return Range(min(least, most), most, coarseness=2)


def period_range(scenario: Scenario, least: int = 1, most: int = LONGEST_WAIT) -> Range:
    """From about one slot for each user, to one for all the users of every cluster."""
    shortest = max(math.ceil(scenario.cluster_size / scenario.capacity / scenario.choices), least)
    if shortest > most:
        raise LeftOutError(f"a frame has at most {most:,} slots, which is too few for {scenario}")
    longest = max(math.ceil(4 * usual_gap(scenario)), 2 * scenario.n_users)
    return Range(shortest, min(longest, most))


def for_the_passive_user(search: Range, otherwise: float) -> Callable[[Scenario], Any]:
    """For a parameter that leaves slots idle, which is worth tuning only if w is below 1."""
    return lambda scenario: search if scenario.w < 1 else otherwise


def tilt_unless(given: str) -> Any:
    """How far better and weightier users are favoured. It is tuned only where users differ."""

    def search(scenario: Scenario) -> Range | float:
        differ = np.ptp(scenario.users.weight / (1 - scenario.users.erasure)) > 0
        return Range(-0.5, 1.5, start=0.5, coarseness=4) if differ else 0.0

    return tuned(search, (-4.0, 4.0), (given, 0.0), neutral=0.0)


def _mean_priority(scenario: Scenario, tilt: float) -> float:
    return float(np.mean((scenario.users.weight / (1 - scenario.users.erasure)) ** (tilt / 2)))


@helper
def priority_of(user: User, tilt: float, mean: float) -> float:
    """How much more often than the mean a user should try: at tilt 1, by the square-root law.

    It is kept in the rule's first memory, as a power costs more than all the rest of a rule.
    """
    if not user.memory[0]:
        user.memory[0] = (user.weight / (1 - user.erasure)) ** (tilt / 2) / mean
    return float(user.memory[0])


MEAN_PRIORITY: Any = _mean_priority
THRESHOLD, PROBABILITY = tuned(threshold_range, WAITS), tuned(probability_range, ZERO_TO_ONE)
PERIOD = tuned(period_range, WAITS)
TABLE_PERIOD = tuned(lambda scenario: period_range(scenario, 2, MOST_SLOTS), (2, MOST_SLOTS))
PATIENCE = tuned(Range(1, 6, start=2), (1, 100))
