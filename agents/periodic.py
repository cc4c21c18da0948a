"""An actor with a period or a memory, as the fastest policy that plays it exactly."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.engine.program import Program
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.model.step import DELIVERY, IDLE
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.ack_table import LARGEST_ACK_TABLE, AckTable
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.lag_table import LagTable
from aoi_gym.networks.user_program import UserNetwork, probabilities_at
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.arrays import Floats
from aoi_gym.theory.tdma_schedules import settling_slots, why_runs_mislead

_LONGEST_TABLED_PERIOD = 8000
_MOST_PATIENCE = 3


def usual_settling(scenario: Scenario) -> float:
    """Users that keep a slot that worked take a few rounds of tries to all find one."""
    return 20 * scenario.cluster_size


def remembering_plan(actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
    level, history, period = config.level, config.history, config.shown(scenario).period
    spelt = int(period) if period.is_integer() else period
    named = {"pace": spelt, "period": spelt, "slip": config.slip, "history": history}
    params = {name: value for name, value in named.items() if value}
    fits_a_table = config.observation == "periodic" and not history
    fits_a_table &= all(map(PAPER_MODEL.covers, (scenario, config.scenarios.low)))
    if not level.hears_channel:
        kind = LagTable if fits_a_table and period <= _LONGEST_TABLED_PERIOD else UserNetwork
        return Plan(config.network(actor, scenario, period, kind), params)
    if config.observation == "open":  # it has no one period, so only runs can tell its habits
        network = config.network(actor, scenario, usual_settling(scenario))
        return Plan(replace(network, is_vetted=False), params)
    habit = habit_of(actor, config, scenario)
    settling, top = settling_slots(scenario, habit.gap, habit.leave), CLIP_UNITS * int(period)
    policy: Policy = config.network(actor, scenario, settling)
    if fits_a_table and "heard" not in level.knows and top <= LARGEST_ACK_TABLE:
        program = config.network(actor, scenario).program(scenario)
        policy = AckTable(
            _probabilities_by_k_and_age(program, scenario, top),
            settling or usual_settling(scenario),
        )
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
    program, habits = config.network(actor, scenario).program(scenario), []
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


def _probabilities_by_k_and_age(program: Program, scenario: Scenario, top: int) -> Floats:
    """No age is below its k."""
    probabilities, (rows, columns) = np.zeros((top, top)), np.triu_indices(top)
    facts = {"since_attempt": rows + 1, "age": columns + 1}
    probabilities[rows, columns] = probabilities_at(
        program, scenario, facts, {"won": rows == columns}
    )
    return probabilities
