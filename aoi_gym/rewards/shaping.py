"""`reward="own"`: minus each user's share of the cost, in the unit of a good policy's.

It is the difference reward, with two changes that concern only jams. A jam's costs are
scaled down, or they would drown all else. And in a jam no one user's silence helps, so the
difference reward has no gradient there: senders pay a collision penalty instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model import step as model
from aoi_gym.model.cost import costs_of_ages, passive_cost, slot_cost, user_cost
from aoi_gym.model.fields import DEADLINE, POWER
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import has_empty_seats
from aoi_gym.model.state import State, choosing, members, shape_of
from aoi_gym.model.timescales import user_unit, usual_timescale
from aoi_gym.rewards.difference import (
    NEIGHBOURS_AGES,
    OWN_AGE,
    PASSIVE_AGE,
    Counterfactuals,
    play_and_charge,
)
from aoi_gym.support.arrays import Floats

#: A cost that is scaled down comes to at most this many times the cost at which that begins.
MOST_GROWTH = 3.0
#: With feedback, an active cost of this many times a good policy's is the beginning of a jam.
_HIGHEST_ACTIVE_COST = 2.0
#: Ages of this many of ALOHA's gaps between deliveries are a jam's, whatever they cost.
_JAM_TIMESCALES = 4
_JAM_UNITS_IF_EXTENDED = 12
#: As much as a good policy costs in this many of the scenario's units of time.
_COLLISION_PENALTY = 0.4
#: As much as a good policy costs in this many periods. Keeping a slot and a choice pays only once
#: the others keep theirs, and without the bonus PPO never gets there.
_KEEPING_BONUS = 1.5
#: A user's own cost and the harm that it does come to some 2.5 times its part of the team's cost.
REWARD_SCALE = 0.4


class RewardTerms(NamedTuple):
    #: The cost of a slot under a good policy. The other costs here are in this unit.
    unit: float
    #: Above these a slot's cost, and its active part, are a jam's.
    highest_cost: float
    highest_active_cost: float
    #: A slot that costs no more than this is never scaled down.
    least_jam_cost: float
    collision_penalty: float
    #: With feedback a collision also upsets what the others do next, which the difference reward
    #: misses. So there a large one always costs the penalty.
    has_feedback: bool
    #: Where sizes vary, the unit is that of full clusters times the share present to this power.
    size_exponent: float = 0.0
    #: A hint, where attempts have a choice: for using what has just worked again, a period later.
    period: float = 0.0


def reward_terms(scenario: Scenario, level: Level, unit: float) -> RewardTerms:
    z = scenario.z
    # An exponential age has E[age^z] = z!·mean^z, so this is the cost of 4 + 2z mean ages.
    # Such ages owe under 2% of their moment to what they cost beyond it.
    highest = (4 + 2 * z) ** z / math.factorial(z)
    has_feedback = level.has_feedback_in(scenario)
    highest_active = _HIGHEST_ACTIVE_COST if has_feedback else highest
    penalty = _COLLISION_PENALTY * user_unit(scenario)
    least_jam_cost = _least_jam_cost(scenario, unit) / unit
    return RewardTerms(unit, highest, highest_active, least_jam_cost, penalty, has_feedback)


def _least_jam_cost(scenario: Scenario, unit: float) -> float:
    """A slot can be far dearer than the mean without any jam: by its price, or by a rare miss."""
    if scenario.extension and scenario.cluster_size > 1:  # its good cost is only a guess
        return scenario.price + _JAM_UNITS_IF_EXTENDED * unit
    if scenario.capacity == scenario.cluster_size or scenario.age_penalty.kind == DEADLINE:
        return math.inf  # nobody collides, or no cost grows
    if scenario.age_penalty.kind == POWER:
        return scenario.price
    jammed_age = np.array([_JAM_TIMESCALES * usual_timescale(scenario)])
    return scenario.price + float(costs_of_ages(scenario, jammed_age)[0])


@helper
def kept_share(excess: float) -> float:
    """Of a cost that is `excess` times the highest usual one. The rest grows as its logarithm."""
    return min(1 + math.log(excess), MOST_GROWTH) / excess if excess > 1 else 1.0


@helper
def play_for_own_rewards(
    state: State, without: Counterfactuals, terms: RewardTerms, rewards: Floats
) -> None:
    """Plays a slot up to its end. `rewards` has a place for each user."""
    for user in range(len(rewards)):
        is_due = without.has_won[user] and state.since_attempt[user] == terms.period
        keeps = is_due and state.sending[user] == choosing(state.last_choice[user])
        rewards[user] = -_KEEPING_BONUS * terms.period * keeps
    play_and_charge(state, without)
    for env in range(len(state.envs)):
        _own_rewards(state, env, without, terms, rewards)


@helper
def _own_rewards(
    state: State, env: int, without: Counterfactuals, terms: RewardTerms, rewards: Floats
) -> None:
    (_, clusters, size), params = shape_of(state), state.envs[env]
    if has_empty_seats(params):
        terms = _at_share(terms, params.n_present / (clusters * size))
    cost = slot_cost(state, env, clusters * size)
    active_excess = params.w * cost.active / (terms.highest_active_cost * terms.unit)
    excess = max(active_excess, cost.total / (terms.highest_cost * terms.unit))
    if terms.least_jam_cost:
        excess = min(excess, cost.total / (terms.least_jam_cost * terms.unit))
    scale = kept_share(excess) / terms.unit
    blocks_listeners = _is_starving_listeners(state, env, clusters, terms)
    capacity = params.capacity * params.choices
    # Senders are about Poisson, so a good policy often has one standard deviation too many.
    free_senders = capacity + math.ceil(math.sqrt(capacity))
    for cluster in members(env, clusters):
        record = state.clusters[cluster]
        is_crowded = record.n_senders > free_senders and record.heard != model.DELIVERY
        pays = blocks_listeners or (is_crowded and (terms.has_feedback or active_excess > 1))
        penalty = terms.collision_penalty if pays else 0.0
        for user in members(cluster, size):
            shares = without.shares[user]
            own_share = shares[OWN_AGE] + shares[NEIGHBOURS_AGES] + shares[PASSIVE_AGE]
            rewards[user] += scale * own_share + penalty * (state.sending[user] != 0)
            rewards[user] *= -REWARD_SCALE * (state.age[user] > 0)


@helper
def _at_share(terms: RewardTerms, share: float) -> RewardTerms:
    """So that a good policy's reward is near −1 at every size."""
    return RewardTerms(
        terms.unit * share**terms.size_exponent,
        terms.highest_cost,
        terms.highest_active_cost,
        terms.least_jam_cost,
        terms.collision_penalty * share,
        terms.has_feedback,
        0.0,
        terms.period,
    )


@helper
def _is_starving_listeners(state: State, env: int, clusters: int, terms: RewardTerms) -> Any:
    """A lone sender pays for that already, by the difference reward."""
    params, senders = state.envs[env], 0
    for cluster in members(env, clusters):
        senders += state.clusters[cluster].n_senders
    is_starving = passive_cost(params, params.passive_age) > terms.highest_cost * terms.unit
    return is_starving and senders > 1


@helper
def controller_costs(state: State, unit: float, costs: Floats) -> None:
    """The active and the passive cost of each row of a controller, in this unit.

    Where each cluster has a row, that pays for its own users. An environment's last pays for all.
    """
    num_envs, clusters, size = shape_of(state)
    rows = len(costs) // num_envs
    for env in range(num_envs):
        params, everyone = state.envs[env], 0.0
        for place, cluster in enumerate(members(env, clusters)):
            total = 0.0
            for user in members(cluster, size):
                total += user_cost(state, params, user, state.age[user]) / unit
            costs[env * rows + min(place, rows - 1), 0] = total / state.clusters[cluster].n_present
            everyone += total
        costs[(env + 1) * rows - 1, 0] = everyone / params.n_present
        for row in members(env, rows):
            costs[row, 1] = passive_cost(params, params.passive_age) / unit
