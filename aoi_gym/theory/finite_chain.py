"""The ages under a Markov policy, from a finite chain: for churn, bursts, capacity and penalties.

Users are independent, so it is enough to know whether one user sends, how many others of its
cluster do, and its link. The probabilities of the ages then follow a linear recurrence.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import bdtr

from aoi_gym.compiler.jit import kernel
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.fields import DEADLINE, EXP
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.age_costs import age_costs

COVERS = WIDE_MODEL.plus("churn", "burst", "capacity", "price", "penalty")
#: Each keeps a chain within 257 states. Beyond, the number of senders is lumped into two.
MOST_CLUSTER_SIZE, MOST_USERS = 64, 256
#: Old ages are summed in 2^9 blocks of each length, which is right to about five digits.
_DOUBLINGS, _MOST_LENGTHS = 9, 42
_NEGLIGIBLE, _MOST_ROUNDING = 1e-30, 1e-6
_NEVER_SENDING = 1e-40


class AgeLaw(NamedTuple):
    """P(age = 1), P(age = 2), … is `first`, and goes on as `state` @ `step`^k @ `readout`."""

    first: Floats
    state: Floats
    step: Floats
    readout: Floats


def is_in_reach(scenario: Scenario) -> bool:
    is_small = scenario.cluster_size <= MOST_CLUSTER_SIZE and scenario.n_users <= MOST_USERS
    return is_small and COVERS.covers(scenario)


def rates_with_churn(scenario: Scenario, r: float, s: float) -> tuple[float, float]:
    """Of a place whose user is now and then replaced by one that may just have sent."""
    has_sent = float(np.mean(1 / np.arange(1, 2 * scenario.cluster_size + 1)))
    sends = has_sent * (1 - s) + (1 - has_sent) * r
    churn = scenario.churn
    return (1 - churn) * r + churn * sends, (1 - churn) * s + churn * (1 - sends)


def active_law(scenario: Scenario, r: float, s: float, erasure: float, arrival: float) -> AgeLaw:
    size, churn = scenario.cluster_size, scenario.churn
    start, stop = rates_with_churn(scenario, r, s)
    others, others_step, has_room = _neighbours(scenario, start, stop)
    link, link_step, gets_through = _link(erasure, scenario.burst)
    around, around_step = np.kron(others, link), np.kron(others_step, link_step)
    delivers = np.kron([0, 1], np.kron(has_room, gets_through))
    no_delivery = np.kron([[1 - r, r], [s, 1 - s]], around_step) * (1 - delivers)

    # A last state adds the packet's own age, which is geometric and independent of the rest.
    readout = np.append(np.full(len(delivers), arrival), 1 - arrival)
    step = np.column_stack([np.vstack([(1 - churn) * no_delivery, 0 * delivers]), readout])
    load = start / (start + stop)
    state = np.append(np.kron([1 - load, load], around) * delivers, 0)
    silent, sending = (
        np.append(churn / (2 * size) * np.kron(own, around) @ no_delivery, 0) for own in np.eye(2)
    )
    first = np.empty(2 * size)
    _add_newcomers(state, step, readout, silent, sending, first, np.empty_like(state))
    return _reachable(AgeLaw(first, state, step, readout))


@kernel
def _add_newcomers(
    state: Floats,
    step: Floats,
    readout: Floats,
    silent: Floats,
    sending: Floats,
    first: Floats,
    spare: Floats,
) -> None:
    """Steps through the gains that a newcomer may have. With gain g, one in g has just sent."""
    for gain in range(1, len(first) + 1):
        first[gain - 1] = 0
        for place in range(len(state)):
            first[gain - 1] += state[place] * readout[place]
            spare[place] = (1 - 1 / gain) * silent[place] + sending[place] / gain
        for before in range(len(state)):
            for place in range(len(state)):
                spare[place] += state[before] * step[before, place]
        for place in range(len(state)):
            state[place] = spare[place]


def _neighbours(scenario: Scenario, r: float, s: float) -> tuple[Floats, Floats, Floats]:
    """Their steady state, their step, and the probability in each state that they leave room."""
    others = scenario.cluster_size - 1
    if scenario.cluster_size > MOST_CLUSTER_SIZE:  # taken to be independent from slot to slot
        has_room = bdtr(scenario.capacity - 1, others, r / (r + s))
        return np.ones(1), np.ones((1, 1)), np.array([has_room])
    steady, step = _senders(others, r, s)
    return steady, step, (np.arange(len(steady)) < scenario.capacity).astype(np.float64)


def passive_law(scenario: Scenario, r: float, s: float) -> AgeLaw:
    chain = _senders if scenario.n_users <= MOST_USERS else _idle_or_busy
    steady, step = chain(scenario.n_users, *rates_with_churn(scenario, r, s))
    is_idle = np.arange(len(steady)) == 0
    return _reachable(AgeLaw(np.empty(0), steady * is_idle, step * ~is_idle, np.ones(len(steady))))


def _idle_or_busy(users: int, r: float, s: float) -> tuple[Floats, Floats]:
    """`_senders` with all busy states as one, which is exact for any two slots in a row."""
    idle, stays_idle = (s / (r + s)) ** users, (1 - r) ** users
    clears = idle * (1 - stays_idle) / (1 - idle) if idle < 1 else 1.0
    return np.array([idle, 1 - idle]), np.array(
        [[stays_idle, 1 - stays_idle], [clears, 1 - clears]]
    )


def distribution(law: AgeLaw, max_age: int) -> Floats:
    found, state = np.zeros(max(max_age, len(law.first))), law.state
    found[: len(law.first)] = law.first
    for place in range(len(law.first), max_age):
        if state.sum() < 1e-300:
            break
        found[place], state = state @ law.readout, state @ law.step
    return found[:max_age]


def mean_cost(law: AgeLaw, scenario: Scenario) -> float:
    """E[f(age)^z], which is infinite if the age can grow for ever, or f outgrows its tail."""
    kind, parameter = scenario.age_penalty
    starts, lengths, shares = map(np.concatenate, zip(*_blocks(law, 0.0), strict=True))
    never = 1 - shares.sum()
    never = never if never > _MOST_ROUNDING else 0.0
    if kind == DEADLINE:
        late = ((starts + lengths - 1 - parameter) / lengths).clip(0, 1)
        return float(shares @ late + never)
    if never:
        return math.inf
    if kind != EXP:
        return float(shares @ age_costs(scenario, starts + (lengths - 1) / 2))
    growth = scenario.z * parameter
    if np.abs(np.linalg.eigvals(law.step)).max(initial=0) * math.exp(growth) >= 1:
        return math.inf
    with np.errstate(over="ignore", invalid="ignore"):
        starts, lengths, grown = map(np.concatenate, zip(*_blocks(law, growth), strict=True))
        total = grown @ (-np.expm1(-parameter * (starts + (lengths - 1) / 2))) ** scenario.z
    return float(total) if math.isfinite(total) else math.inf


def _blocks(law: AgeLaw, growth: float) -> Iterator[tuple[Floats, Floats, Floats]]:
    """Blocks of ages: each one's first age, its length, and its sum of P(age)·e^(growth·age)."""
    ages = np.arange(1.0, len(law.first) + 1)
    yield ages, np.ones(len(ages)), law.first * np.exp(growth * ages)
    age, readout = len(ages) + 1.0, law.readout
    state = law.state * np.exp(growth * age)
    powers = [law.step * math.exp(growth)]  # powers[k] is the step of 2^k slots
    for doubled in range(_MOST_LENGTHS):
        while len(powers) <= doubled + _DOUBLINGS:
            powers.append(powers[-1] @ powers[-1])
        states = state[None]
        for power in powers[doubled : doubled + _DOUBLINGS]:
            states = np.vstack([states, states @ power])
        length = 2.0**doubled
        yield age + length * np.arange(len(states)), np.full(len(states), length), states @ readout
        age, state = age + length * len(states), state @ powers[doubled + _DOUBLINGS]
        readout = readout + powers[doubled] @ readout
        if not state.sum() > _NEGLIGIBLE:
            return


def _senders(users: int, r: float, s: float) -> tuple[Floats, Floats]:
    """How many of these users send: the steady state, and the step from slot to slot."""
    steady = _binomials(users, r / (r + s))[-1]
    counts = int(np.flatnonzero(steady > _NEVER_SENDING)[-1]) + 1  # more would only cost time
    go_on, begin = _binomials(counts, 1 - s), _binomials(users, r)
    step = [np.convolve(go_on[count], begin[users - count])[:counts] for count in range(counts)]
    return steady[:counts], np.array(step)


def _binomials(most: int, probability: float) -> list[Floats]:
    """The distributions for 0 to `most` trials."""
    found = [np.ones(1)]
    for _ in range(most):
        found.append(np.convolve(found[-1], [1 - probability, probability]))
    return found


def _link(erasure: float, burst: float) -> tuple[Floats, Floats, Floats]:
    """Its steady state, its step, and the probability of getting through in each state."""
    if not (burst and erasure):
        return np.ones(1), np.ones((1, 1)), np.array([1 - erasure])
    steady = np.array([1 - erasure, erasure])
    return steady, burst * np.eye(2) + (1 - burst) * steady, np.array([1.0, 0.0])


def _reachable(law: AgeLaw) -> AgeLaw:
    """Without the states that never occur, whose slow decay would look like a heavy tail."""
    reached = law.state > 0
    while ((further := reached | (law.step[reached] > 0).any(axis=0)) != reached).any():
        reached = further
    return AgeLaw(
        law.first, law.state[reached], law.step[reached][:, reached], law.readout[reached]
    )
