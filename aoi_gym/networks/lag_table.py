"""An actor of k and the lag alone, which can draw each gap at once."""

import functools
import math

import numpy as np

from aoi_gym.accelerators.block import Accelerator
from aoi_gym.accelerators.event_driven import ClockAccelerator
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.engine.program import Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.user_program import UserNetwork, probabilities_at
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.observations.memory import MOST_LAG, next_lag
from aoi_gym.support.arrays import Floats, Ints

_LAGS = 2 * MOST_LAG + 1
#: A user starts between these many periods before the run, so that it arrives in its steady state.
_HEAD_START = (16, 112)
_LONGEST_GAP, _BEYOND_ANY_DRAW = 2**40, 1e-18


class LagTable(UserNetwork):
    accelerated_in, has_steady_start = PAPER_MODEL, True

    def accelerator(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Accelerator:
        table = _hazard_table(self)
        starts = np.floor(-table[-1] * rng.uniform(*_HEAD_START, channel.shape))
        clocks, due = starts * _LAGS + MOST_LAG, np.full(channel.shape, -1)
        _run_up(clocks.reshape(-1), due.reshape(-1), table, rng)
        return ClockAccelerator(_next_attempt, table[None], clocks, due, rng)


@functools.lru_cache(maxsize=1)
def _hazard_table(policy: LagTable) -> Floats:
    """For each lag, the hazard before each k and that of every later slot. Then the period."""
    scenario, period = policy.scenario, policy.shown.period
    hazards = hazard_steps(_probabilities_by_lag_and_k(policy.program(scenario), scenario, period))
    rows = np.column_stack([np.zeros(_LAGS), hazards[:, :-1].cumsum(axis=1), hazards[:, -1]])
    return np.append(rows, period)


def _next_attempt(clock: float, table: Floats, rng: np.random.Generator) -> tuple[float, int]:
    """A clock holds the slot of the user's attempt, and the table's row for its lag then."""
    slot, row = divmod(int(clock), _LAGS)
    width, period = len(table) // _LAGS, table[-1]
    end = (row + 1) * width - 1
    gap = min(next_index(table[row * width : end], table[end], 1, rng.random()), _LONGEST_GAP)
    lag = next_lag(float(row - MOST_LAG), float(gap), period)
    return (slot + gap) * _LAGS + MOST_LAG + lag, slot + gap


_attempt_after = helper(_next_attempt)


@kernel
def _run_up(clocks: Floats, due: Ints, table: Floats, rng: np.random.Generator) -> None:
    for user in range(len(clocks)):
        while due[user] < 0:
            clocks[user], due[user] = _attempt_after(clocks[user], table, rng)


def _probabilities_by_lag_and_k(program: Program, scenario: Scenario, period: float) -> Floats:
    """A row is 1 from about where no draw could make a user wait so long."""
    top, stride = math.ceil(CLIP_UNITS * period), max(math.ceil(period / 4), 64)
    probabilities, rows = np.ones((_LAGS, top)), np.arange(_LAGS)
    for first in range(0, top, stride):
        k = np.arange(first, min(first + stride, top)) + 1
        facts, lags = {"since_attempt": np.tile(k, len(rows))}, (rows - MOST_LAG).repeat(len(k))
        found = probabilities_at(program, scenario, facts, {"lag": lags})
        probabilities[rows, first : k[-1]] = found.reshape(len(rows), -1)
        rows = rows[np.prod(1 - probabilities[rows, : k[-1]], axis=1) >= _BEYOND_ANY_DRAW]
        if not len(rows):
            break
    return probabilities
