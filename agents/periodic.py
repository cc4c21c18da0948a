"""An actor with a pace, as the fastest policy that plays it exactly."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from aoi_gym.accelerators.block import Source
from aoi_gym.accelerators.event_driven import ClockSource
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import on_stack, packed
from aoi_gym.agents.inputs import (
    MEMORY,
    MOST_LAG,
    PACE,
    Known,
    ceiling,
    next_lag,
    paced_inputs,
    setup,
)
from aoi_gym.agents.playing import LARGEST_ACK_TABLE, AckTable, ask_network, chance_of, with_memo
from aoi_gym.agents.policy_config import Blueprint
from aoi_gym.channel.observations import CLIP_UNITS
from aoi_gym.channel.rule import DELIVERY, IDLE
from aoi_gym.channel.state import Channel
from aoi_gym.compiler.jit import allocating_kernel, helper
from aoi_gym.engine.program import Program
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.theory.tdma_schedules import settling_slots, why_runs_mislead

_LAGS = 2 * MOST_LAG + 1
_LONGEST_TABLED_PACE = 8000
#: A user starts between these many paces before the run, so that it arrives in its steady state.
_HEAD_START = (16, 112)
_LONGEST_GAP, _BEYOND_ANY_DRAW = 2**40, 1e-18
_NO_GAPS = np.zeros(0, np.int64)


def actor_data(actor: Actor, blueprint: Blueprint, scenario: Scenario) -> Floats:
    return packed(blueprint.fitted(actor, scenario), setup(blueprint, scenario))


def paced_plan(actor: Actor, blueprint: Blueprint, scenario: Scenario) -> Plan:
    data, level, history = (
        actor_data(actor, blueprint, scenario),
        blueprint.level,
        blueprint.history,
    )
    pace = float(data[PACE])
    params = {"pace": int(pace) if pace.is_integer() else pace}
    params |= {name: x for name, x in (("slip", blueprint.slip), ("history", history)) if x}
    is_plain = not (history or scenario.is_wide or blueprint.span.low.is_wide)
    if not level.hears_channel:
        kind = LagTable if is_plain and pace <= _LONGEST_TABLED_PACE else PacedNetwork
        return Plan(kind(data, level.name, history, pace), params)
    period, leave = likeliest_period(data, history, scenario)
    settling, top = settling_slots(scenario, period, leave), CLIP_UNITS * int(pace)
    policy: Policy = PacedNetwork(data, level.name, history, settling)
    if is_plain and "heard" not in level.knows and top <= LARGEST_ACK_TABLE:
        policy = AckTable(_chances_by_k_and_age(data, top), settling)
    return Plan(policy, params, doubt=why_runs_mislead(scenario, period, leave))


def likeliest_period(data: Floats, history: int, scenario: Scenario) -> tuple[int, float]:
    """The likeliest gap after a delivery on a calm channel, and the chance of any other."""
    gaps, found = np.full(history, int(data[PACE])), []
    for own in set(zip(*scenario.users, strict=True)):
        starts = np.array([(0, 0, 1, heard, *own) for heard in (IDLE, DELIVERY)], float)
        chances = _chances_over_k(data, starts, gaps, CLIP_UNITS * int(data[PACE]), 0.0)
        # What it hears is not known here, so take whichever keeps it most regular.
        waits = np.cumprod(np.append(1, 1 - chances.min(axis=0)))[:-1]
        shares = waits * chances.max(axis=0)
        found.append((int(shares.argmax()) + 1, 1 - float(shares.max())))
    return max(found, key=lambda each: each[1])


@dataclass(eq=False)
class PacedNetwork(CompiledPolicy):
    data: Floats
    feedback: str = "none"
    history: int = 0
    settling: float = 0
    is_vetted = True

    def program(self, scenario: Scenario) -> Program:
        return Program(ask_network, with_memo(self.data), MEMORY)

    def timescale(self, scenario: Scenario) -> float:
        return self.settling


class LagTable(PacedNetwork):
    """An actor of k and the lag alone, which can draw each gap at once."""

    starts_steady = True

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Source:
        table, pace = _hazard_table(self.data.tobytes()), self.data[PACE]
        starts = np.floor(-pace * rng.uniform(*_HEAD_START, channel.ages_by_cluster().shape))
        clocks = starts * _LAGS + MOST_LAG
        due = _run_up(clocks.reshape(-1), table, rng).reshape(clocks.shape)
        return ClockSource(_next_attempt, table[None], clocks, due, rng)


@functools.lru_cache(maxsize=1)
def _hazard_table(content: bytes) -> Floats:
    """For each lag, the hazard before each k and that of every later slot. Then the pace."""
    data = np.frombuffer(content).copy()
    hazards = hazard_steps(_chances_by_lag_and_k(data, math.ceil(CLIP_UNITS * data[PACE])))
    rows = np.column_stack([np.zeros(_LAGS), hazards[:, :-1].cumsum(axis=1), hazards[:, -1]])
    return np.append(rows, data[PACE])


def _next_attempt(clock: float, table: Floats, rng: np.random.Generator) -> tuple[float, int]:
    """A clock holds the slot of the user's attempt and its lag then."""
    slot, row = divmod(int(clock), _LAGS)
    width = len(table) // _LAGS
    end = (row + 1) * width - 1
    gap = min(next_index(table[row * width : end], table[end], 1, rng.random()), _LONGEST_GAP)
    lag = next_lag(row - MOST_LAG, gap, table[-1])
    return (slot + gap) * _LAGS + MOST_LAG + lag, slot + gap


_attempt_after = helper(_next_attempt)


@allocating_kernel
def _run_up(clocks: Floats, table: Floats, rng: np.random.Generator) -> Ints:
    due = np.full(len(clocks), -1)
    for user in range(len(clocks)):
        while due[user] < 0:
            clocks[user], due[user] = _attempt_after(clocks[user], table, rng)
    return due


@allocating_kernel
def _chances_over_k(data: Floats, starts: Floats, gaps: Ints, top: int, floor: float) -> Floats:
    """A row for each start: (lag, gain − k, won, heard, weight, erasure, arrival).

    It is 1 from where the chance of having waited so long is below `floor`.
    """
    chances, inputs = np.ones((len(starts), top)), on_stack()
    for row in range(len(starts)):
        (lag, older, won, heard, weight, erasure, arrival), waits = starts[row], 1.0
        for k in range(1, top + 1):
            gain, has_won = min(k + int(older), top), won * (k < top)
            known = Known(
                k, gaps, lag, 0, 0.0, gain, has_won, int(heard), 0.0, weight, erasure, arrival
            )
            paced_inputs(known, data, inputs)
            chances[row, k - 1] = chance_of(data, inputs, ceiling(known, data))
            waits *= 1 - chances[row, k - 1]
            if waits < floor:
                break
    return chances


def _chances_by_lag_and_k(data: Floats, top: int) -> Floats:
    starts = np.array([(lag, 0, 0, 0, 1, 0, 1) for lag in range(-MOST_LAG, MOST_LAG + 1)], float)
    return _chances_over_k(data, starts, _NO_GAPS, top, _BEYOND_ANY_DRAW)


def _chances_by_k_and_age(data: Floats, top: int) -> Floats:
    starts = np.array([(0, older, older == 0, 0, 1, 0, 1) for older in range(top)], float)
    k, age = np.indices((top, top))
    chances: Floats = _chances_over_k(data, starts, _NO_GAPS, top, 0.0)[age - k, k] * (k <= age)
    return chances
