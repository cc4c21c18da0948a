"""The best central policy for one small cluster, by relative value iteration.

A state is each user's gain and packet age, and the passive age. Each is capped, which can only
lower F, so the caps are raised until F no longer moves.
"""

import functools
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.fields import DEADLINE, EXP
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.support.checks import LeftOutError
from aoi_gym.theory.age_costs import age_costs
from aoi_gym.theory.bound import best_idle_period

_COVERS = WIDE_MODEL.plus("capacity", "price", "penalty")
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
# An F below this, as where every deadline can be met, counts as 0.
_LEAST_OBJECTIVE = 1e-7

#: Told how far the work has come, out of how much, and a remark.
Meter = Callable[[int, int, str], None]


class Optimum(NamedTuple):
    objective: float
    #: By each user's gain and packet age, and then the passive age less 1: a bit for each sender.
    choices: Array
    #: What the last raising of the caps changed, as a share of F.
    cap_effect: float


def central_optimum(scenario: Scenario, meter: Meter = lambda *_: None) -> Optimum:
    _COVERS.require(scenario, "optimal")
    if scenario.n_clusters > 1 or scenario.cluster_size > _MOST_USERS:
        raise LeftOutError(f"optimal is for one cluster (-C 1) of a few users, not {scenario}")
    _refuse_if_infinite(scenario)
    if scenario.w == 0:
        nobody = np.zeros((1,) * (2 * scenario.cluster_size + 1), np.int16)
        return Optimum(float(age_costs(scenario, [1])[0]), nobody, 0.0)
    shape = _first_shape(scenario)
    _refuse_if_too_large(scenario, _raised(shape))
    values, objective = np.zeros(shape), math.inf
    while True:
        previous, (objective, choices) = objective, _solve(scenario, values, meter)
        if (
            effect := abs(objective - previous) / max(objective, _LEAST_OBJECTIVE)
        ) < _CAP_TOLERANCE:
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
    gaps = gaps / scenario.capacity
    kind, parameter = scenario.age_penalty
    past_deadline = int(parameter) + 2 if kind == DEADLINE else 0
    decays = float(gammainccinv(scenario.z + 1, _FIRST_TAIL))

    def tail(stays: float) -> float:
        return decays / -math.log(stays) if stays else 0

    shape = []
    for gap, erasure, arrival in zip(gaps, users.erasure, users.arrival, strict=True):
        beyond = math.hypot(tail(erasure), tail(1 - arrival))
        shape += [
            math.ceil(max(1.3 * gap + 2, 0.8 * gap + beyond, past_deadline)) + 1,
            math.ceil(tail(1 - arrival)) + 1,
        ]
    if scenario.w == 1:
        return (*shape, 1)
    return (*shape, past_deadline or math.ceil(1.5 * idle) + 2)


def _raised(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(size if size == 1 else math.ceil(size * _GROWTH) for size in shape)


def _refuse_if_infinite(scenario: Scenario) -> None:
    kind, parameter = scenario.age_penalty
    waits_on = max(scenario.users.erasure.max(), 1 - scenario.users.arrival.min())
    if kind == EXP and scenario.w > 0 and waits_on * math.exp(scenario.z * parameter) >= 1:
        raise LeftOutError(f"optimal does not exist at {scenario}, where every F is infinite")


def _refuse_if_too_large(scenario: Scenario, shape: tuple[int, ...]) -> None:
    size = scenario.cluster_size
    options = sum(math.comb(size, count + 1) for count in range(scenario.capacity))
    states, sweeps = math.prod(shape), 3 * max(shape) * options / size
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
    active = sum(
        weight * age_costs(scenario, age) for weight, age in zip(users.weight, ages, strict=True)
    )
    costs = scenario.cost(active / scenario.cluster_size, age_costs(scenario, axes[-1] + 1))
    first_spread = 0.0
    for _ in range(int(_MOST_WORK / values.size) + 100):
        after = costs + _expected(values, users.arrival)
        options = (value for _, value in _options(after, scenario))
        change = functools.reduce(np.minimum, options) - values
        low, high = float(change.min()), float(change.max())
        spread = math.log(max((high - low) / max(high, _LEAST_OBJECTIVE) / _SWEEP_TOLERANCE, 1))
        first_spread = first_spread or spread
        if not spread:
            objective = (low + high) / 2 if high > _LEAST_OBJECTIVE else 0.0
            return objective, _best(_options(after, scenario), shape)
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


def _options(after: Floats, scenario: Scenario) -> Iterator[tuple[int, Floats]]:
    """Each set of senders, as bits, with its value. A collision is never better than silence."""
    erasure, fee = scenario.users.erasure, scenario.price / scenario.cluster_size

    def with_more(senders: int, value: Floats) -> Iterator[tuple[int, Floats]]:
        for user in range(senders.bit_length(), scenario.cluster_size):
            served = value.take([0], axis=2 * user)
            if lost := erasure[user]:
                served = (1 - lost) * served + lost * value
            more = senders | 1 << user, served + fee if fee else served
            yield more
            if more[0].bit_count() < scenario.capacity:
                yield from with_more(*more)

    yield 0, after[..., :1]
    older = np.minimum(np.arange(after.shape[-1]) + 1, after.shape[-1] - 1)
    yield from with_more(0, after.take(older, axis=-1))


def _best(options: Iterator[tuple[int, Floats]], shape: tuple[int, ...]) -> Array:
    gains = np.ix_(*map(np.arange, shape))[:-1:2]
    best, choices = np.full(shape, np.inf), np.zeros(shape, np.int16)
    for senders, value in options:
        is_better = value < best
        for user, gain in enumerate(gains):
            if senders >> user & 1:
                is_better &= gain > 0
        choices[is_better] = senders
        np.copyto(best, value, where=is_better)
    return choices
