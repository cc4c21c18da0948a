"""Users that mostly send again a fixed period after a delivery, and so settle into TDMA."""

import math
from typing import Any

import numpy as np
from scipy.special import gammaln

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.penalty import DEADLINE
from aoi_gym.model.scenario import Scenario
from aoi_gym.theory.bound import lower_bound

_LONGEST_CHECKED_PERIOD = 512
# A stretch without idle slots that begins less often than this, per slot, may be missed.
_RAREST_SEEN = 1e-3
_LOCK_INS_COVER = WIDE_MODEL.plus("burst", "price", "penalty")


def can_lock_in(scenario: Scenario) -> bool:
    """Whether users that fall into step are known to stay so, at a cost that grows for ever."""
    is_bounded = scenario.age_penalty.kind == DEADLINE
    return _LOCK_INS_COVER.covers(scenario) and scenario.cluster_size > 1 and not is_bounded


def why_runs_mislead(scenario: Scenario, period: int, leave: float, moving: float = 1.0) -> str:
    """The reason, or an empty string.

    A user leaves its slot with probability `leave` after a delivery, and `moving` after an erasure.
    """
    bound = lower_bound(scenario)
    if bound is None or not can_lock_in(scenario) or scenario.penalty != "power":
        return ""
    disturbed = leave + moving * float(scenario.users.erasure.mean())
    if cost_of_rare_full_schedules(scenario, period, disturbed) > 0.01 * bound:
        return "F rests on rare TDMA schedules that fill every slot"
    return ""


def settling_slots(scenario: Scenario, period: int, leave: float) -> float:
    """Fitted to simulations: once half the slots are taken, the rest are found ever more slowly."""
    size = scenario.cluster_size / scenario.capacity
    barrier = min(2 + size / 80, 4) * size * max(size / period - 0.5, 0) ** 2
    rounds = math.sqrt(size) * math.exp(min(barrier, 30))
    disturbed = leave + float(scenario.users.erasure.mean())
    return period * (1 + 0.15 * min(rounds, 2 / max(disturbed, 1e-30)))


def cost_of_rare_full_schedules(scenario: Scenario, period: int, disturbed: float) -> float:
    """Roughly what F owes to TDMA schedules that fill every slot, if runs seldom meet one.

    The share `disturbed` of a user's attempts make it leave its slot.
    """
    size, free = scenario.cluster_size, np.arange(period + 1)
    if not size <= period <= scenario.n_users or period > _LONGEST_CHECKED_PERIOD:
        return 0
    probabilities = 1.0 * (free == period)  # of each number of free slots, as clusters are added
    taken = free - free[:, None]
    logs = _log_ways(free, taken) + _log_ways(period - free, size - taken) - _log_ways(period, size)
    probabilities = np.linalg.matrix_power(np.exp(logs), scenario.n_clusters) @ probabilities
    lasts = max(1 / max(disturbed, 1e-30) - 1, 0) * period / scenario.n_users
    cost = scenario.cost(0, probabilities[0] * math.factorial(scenario.z) * lasts**scenario.z)
    return float(cost) if probabilities[0] / max(lasts, 1) < _RAREST_SEEN else 0


def _log_ways(among: Any, chosen: Any) -> Any:
    return gammaln(among + 1) - gammaln(chosen + 1) - gammaln(among - chosen + 1)
