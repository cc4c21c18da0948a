"""An actor with a period or a memory, as the fastest policy that plays it exactly."""

import functools
import math
from typing import NamedTuple

import numpy as np

from aoi_gym.accelerators.block import Accelerator
from aoi_gym.accelerators.event_driven import ClockAccelerator
from aoi_gym.accelerators.gaps import hazard_steps, next_index
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.engine.program import Program
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.model.step import DELIVERY, IDLE
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.ack_table import LARGEST_ACK_TABLE, AckTable
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.user_program import probabilities_at, user_program
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.observations.memory import MOST_LAG, next_lag
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.theory.tdma_schedules import settling_slots, why_runs_mislead

_LAGS = 2 * MOST_LAG + 1
_LONGEST_TABLED_PERIOD = 8000
#: A user starts between these many periods before the run, so that it arrives in its steady state.
_HEAD_START = (16, 112)
_MOST_PATIENCE = 3
_LONGEST_GAP, _BEYOND_ANY_DRAW = 2**40, 1e-18


def remembering_plan(actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
    level, history, period = config.level, config.history, config.shown(scenario).period
    spelt = int(period) if period.is_integer() else period
    named = {"pace": spelt, "period": spelt, "slip": config.slip, "history": history}
    params = {name: value for name, value in named.items() if value}
    fits_a_table = config.observation == "periodic" and not history
    fits_a_table &= all(map(PAPER_MODEL.covers, (scenario, config.scenarios.low)))
    if not level.hears_channel:
        kind = LagTable if fits_a_table and period <= _LONGEST_TABLED_PERIOD else RememberingNetwork
        return Plan(kind(actor, config, scenario, period), params)
    habit = habit_of(actor, config, scenario)
    settling, top = settling_slots(scenario, habit.gap, habit.leave), CLIP_UNITS * int(period)
    policy: Policy = RememberingNetwork(actor, config, scenario, settling)
    if fits_a_table and "heard" not in level.knows and top <= LARGEST_ACK_TABLE:
        program = user_program(actor, config, scenario)
        policy = AckTable(_probabilities_by_k_and_age(program, scenario, top), settling)
    return Plan(policy, params, doubt=why_runs_mislead(scenario, *habit))


class Habit(NamedTuple):
    """How an actor keeps a slot on a calm channel, as `why_runs_mislead` takes it."""

    #: The likeliest gap after a delivery, and the probability of any other.
    gap: int
    leave: float
    #: The share of erasures after which it gives the slot up.
    moving: float


def habit_of(actor: Actor, config: PolicyConfig, scenario: Scenario) -> Habit:
    """Of the class of users that is least regular."""
    program, habits = user_program(actor, config, scenario), []
    period = int(config.shown(scenario).period) or user_unit(scenario)
    for numbers in set(zip(*scenario.users, strict=True)):
        user = Users(*numbers)
        shares = _gap_shares(program, scenario, config.history, user, period, failures=0)
        gap, moving, still_there = int(shares.argmax()) + 1, 0.0, 1.0
        for failures in range(1, _MOST_PATIENCE + 1):
            stays = _gap_shares(program, scenario, config.history, user, gap, failures)[gap - 1]
            moving += still_there * (1 - stays)
            still_there *= stays * float(user.erasure)
        habits.append(Habit(gap, 1 - float(shares.max()), moving + still_there))
    return max(habits, key=lambda habit: habit.leave)


def _gap_shares(
    program: Program, scenario: Scenario, history: int, user: Users, period: int, failures: int
) -> Floats:
    """The probability of each next gap, for a user whose attempts have been a period apart."""
    k = np.tile(np.arange(1, CLIP_UNITS * period + 1), 2)
    facts = {
        "since_attempt": k,
        "age": k + failures * period,
        "gaps": np.full((len(k), history), period),
    }
    facts["heard"] = np.repeat([IDLE, DELIVERY], len(k) // 2)
    facts |= {name: np.full(len(k), number) for name, number in user._asdict().items()}
    memory = {"won": not failures, "has_delivered": 1, "last_gap": period, "failures": failures}
    outcomes = {"outcomes": np.where(np.arange(3) < failures, -1, 1)}
    probabilities = probabilities_at(program, scenario, facts, memory | outcomes).reshape(2, -1)
    # What it hears is not known here, so take whichever keeps it most regular.
    waits = np.cumprod(np.append(1, 1 - probabilities.min(axis=0)))[:-1]
    shares: Floats = waits * probabilities.max(axis=0)
    return shares


class RememberingNetwork(CompiledPolicy):
    """Settled for one scenario, on which its period and its inputs may depend."""

    is_vetted = True

    def __init__(
        self, actor: Actor, config: PolicyConfig, scenario: Scenario, settling: float
    ) -> None:
        self._actor, self._config, self._scenario = actor, config, scenario
        self.feedback, self.history = config.level.name, config.history
        self._settling = settling

    def program(self, scenario: Scenario) -> Program:
        return user_program(self._actor, self._config, self._scenario)

    def timescale(self, scenario: Scenario) -> float:
        return self._settling

    def fingerprint(self) -> str:
        program = self.program(self._scenario)
        played = (type(self), program.settings.tobytes(), program.weights, self._settling)
        return contents_digest(played)


class LagTable(RememberingNetwork):
    """An actor of k and the lag alone, which can draw each gap at once."""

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
    scenario = policy._scenario
    period = policy._config.period_in(scenario)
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


def _probabilities_by_k_and_age(program: Program, scenario: Scenario, top: int) -> Floats:
    """No age is below its k."""
    probabilities, (rows, columns) = np.zeros((top, top)), np.triu_indices(top)
    facts = {"since_attempt": rows + 1, "age": columns + 1}
    probabilities[rows, columns] = probabilities_at(
        program, scenario, facts, {"won": rows == columns}
    )
    return probabilities
