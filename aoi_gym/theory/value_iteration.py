"""The best central policy for one small cluster, by relative value iteration.

A state is each user's gain and packet age, and the passive age. Each is capped, which can only
lower F, so the caps are raised until F no longer moves.
"""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.support.errors import LeftOutError
from aoi_gym.theory.bound import best_idle_period

_COVERS = WIDE_MODEL
MAX_STATES = 12_000_000
#: States times sweeps, which is a few minutes' work.
_MOST_WORK = 4e9
_MOST_USERS = 12
_GROWTH = 1.25
_CAP_TOLERANCE, _SWEEP_TOLERANCE = 5e-4, 2e-5
# The share of an age's cost that may lie beyond its first cap.
_FIRST_TAIL = 2e-3
# Keeping this share of the old values stops a periodic policy from making the sweeps cycle.
_INERTIA = 0.25

#: Told how far the work has come, out of how much, and a remark.
Meter = Callable[[int, int, str], None]


class Optimum(NamedTuple):
    objective: float
    #: By each user's gain and packet age, and then the passive age less 1. Nobody is -1.
    choices: Array
    #: What the last raising of the caps changed, as a share of F.
    cap_effect: float


def central_optimum(scenario: Scenario, meter: Meter = lambda *_: None) -> Optimum:
    _COVERS.require(scenario, "optimal")
    if scenario.n_clusters > 1 or scenario.cluster_size > _MOST_USERS:
        raise LeftOutError(f"optimal is for one cluster (-C 1) of a few users, not {scenario}")
    if scenario.w == 0:
        return Optimum(1.0, np.full((1,) * (2 * scenario.cluster_size + 1), -1, np.int8), 0.0)
    shape = _first_shape(scenario)
    _refuse_if_too_large(scenario, _raised(shape))
    values, objective = np.zeros(shape), 0.0
    while True:
        previous, (objective, choices) = objective, _solve(scenario, values, meter)
        if (effect := abs(1 - previous / objective)) < _CAP_TOLERANCE:
            return Optimum(objective, choices, effect)
        _refuse_if_too_large(scenario, shape := _raised(shape))
        values = np.pad(
            values, [(0, new - old) for new, old in zip(shape, values.shape, strict=True)], "edge"
        )


def _first_shape(scenario: Scenario) -> tuple[int, ...]:
    users, idle = scenario.users, best_idle_period(scenario) if scenario.w < 1 else math.inf
    # By the square-root law, the slots between a user's deliveries.
    shares = (users.weight * (1 - users.erasure) ** -scenario.z) ** (1 / (scenario.z + 1))
    gaps = shares.sum() / shares / (1 - users.erasure) / (1 - 1 / max(idle, 2))
    decays = float(gammainccinv(scenario.z + 1, _FIRST_TAIL))

    def tail(stays: float) -> float:
        return decays / -math.log(stays) if stays else 0

    shape = []
    for gap, erasure, arrival in zip(gaps, users.erasure, users.arrival, strict=True):
        beyond = math.hypot(tail(erasure), tail(1 - arrival))
        shape += [
            math.ceil(max(1.3 * gap + 2, 0.8 * gap + beyond)) + 1,
            math.ceil(tail(1 - arrival)) + 1,
        ]
    return (*shape, 1 if scenario.w == 1 else math.ceil(1.5 * idle) + 2)


def _raised(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size if size == 1 else math.ceil(size * _GROWTH) for size in shape)


def _refuse_if_too_large(scenario: Scenario, shape: tuple[int, ...]) -> None:
    states, sweeps = math.prod(shape), 3 * max(shape)
    if states > MAX_STATES or states * sweeps > _MOST_WORK:
        most = int(min(MAX_STATES, _MOST_WORK / sweeps))
        raise LeftOutError(
            f"optimal would need {states:.2g} states at {scenario}, and its limit there is {most:,}"
        )


def _solve(scenario: Scenario, values: Floats, meter: Meter) -> tuple[float, Array]:
    """Improves `values` in place."""
    shape, users = values.shape, scenario.users
    axes = np.ix_(*(np.arange(float(size)) for size in shape))
    ages = [axes[2 * user] + axes[2 * user + 1] + 1 for user in range(scenario.cluster_size)]
    active = sum(weight * age**scenario.z for weight, age in zip(users.weight, ages, strict=True))
    costs = scenario.cost(active / scenario.cluster_size, (axes[-1] + 1) ** scenario.z)
    first_spread = 0.0
    for _ in range(int(_MOST_WORK / values.size) + 100):
        options = _options(costs + _expected(values, users.arrival), users.erasure)
        change = functools.reduce(np.minimum, options) - values
        low, high = float(change.min()), float(change.max())
        spread = math.log(max((high - low) / high / _SWEEP_TOLERANCE, 1))
        first_spread = first_spread or spread
        if not spread:
            return (low + high) / 2, _best(options, axes[:-1:2])
        meter(round(100 * max(1 - spread / first_spread, 0)), 100, f"({values.size:,} states)")
        values += (1 - _INERTIA) * (change - change.flat[0])
    raise LeftOutError(f"optimal did not settle within its limit of work at {scenario}")


def _expected(values: Floats, arrival: Floats) -> Floats:
    """Of the next state, by the gains and packet ages that this slot's delivery leaves."""
    for user, probability in enumerate(arrival):
        gains, packets = values.shape[2 * user : 2 * user + 2]
        flat = values.reshape(math.prod(values.shape[: 2 * user]), gains * packets, -1)
        gain, packet = np.divmod(np.arange(gains * packets), packets)
        mixed = flat.take(np.minimum(gain + packet + 1, gains - 1) * packets, axis=1)
        if probability < 1:
            waited = flat.take(gain * packets + np.minimum(packet + 1, packets - 1), axis=1)
            mixed -= waited
            mixed *= probability
            mixed += waited
        values = mixed.reshape(values.shape)
    return values


def _options(after: Floats, erasure: Floats) -> list[Floats]:
    """The value of an idle slot, and then of serving each user. A collision is never better."""
    busy = after.take(np.minimum(np.arange(after.shape[-1]) + 1, after.shape[-1] - 1), axis=-1)
    served = [
        (1 - lost) * busy.take([0], axis=2 * user) + (lost * busy if lost else 0)
        for user, lost in enumerate(erasure)
    ]
    return [after[..., :1], *served]


def _best(options: list[Floats], gains: tuple[Floats, ...]) -> Array:
    shape = np.broadcast_shapes(*(each.shape for each in options))
    best, choices = np.broadcast_to(options[0], shape).copy(), np.full(shape, -1, np.int8)
    for user, (option, gain) in enumerate(zip(options[1:], gains, strict=True)):
        is_better = (option < best) & (gain > 0)
        choices[is_better] = user
        np.copyto(best, option, where=is_better)
    return choices
