"""`reward="own"`: minus each user's share of the cost, in the unit of a good policy's.

It is `credit`'s difference reward, with two changes that concern only jams. A jam's costs are
scaled down, or they would drown all else. And in a jam no one user's silence helps, so the
difference reward has no gradient there: senders pay a fee instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model import step as model
from aoi_gym.model.cost import costs_of_ages, passive_cost, slot_cost
from aoi_gym.model.levels import Level
from aoi_gym.model.penalty import DEADLINE, POWER
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import has_empty_seats
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.timescales import user_unit, usual_timescale
from aoi_gym.rewards import credit
from aoi_gym.rewards.credit import NEIGHBOURS_AGES, OWN_AGE, PASSIVE_AGE
from aoi_gym.rewards.what_if import look_ahead
from aoi_gym.support.arrays import Floats

#: A cost that is scaled down comes to at most this many times the cost at which that begins.
MOST_GROWTH = 3.0
#: With feedback, an active cost of this many times a good policy's is the beginning of a jam.
_HIGHEST_ACTIVE_COST = 2.0
#: Ages of this many of ALOHA's gaps between deliveries are a jam's, whatever they cost.
_JAM_TIMESCALES = 4
_JAM_UNITS_IF_EXTENDED = 12
#: As much as a good policy costs in this many of the scenario's units of time.
_FEE = 0.4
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
    fee: float
    #: With feedback a collision also upsets what the others do next, which the difference reward
    #: misses. So there a large one always costs the fee.
    has_feedback: bool
    #: Where sizes vary, the unit is that of full clusters times the share present to this power.
    size_exponent: float = 0.0


def reward_terms(scenario: Scenario, level: Level, unit: float) -> RewardTerms:
    z = scenario.z
    # An exponential age has E[age^z] = z!·mean^z, so this is the cost of 4 + 2z mean ages.
    # Such ages owe under 2% of their moment to what they cost beyond it.
    highest = (4 + 2 * z) ** z / math.factorial(z)
    highest_active = _HIGHEST_ACTIVE_COST if level.hears_channel else highest
    fee = _FEE * user_unit(scenario)
    least_jam_cost = _least_jam_cost(scenario, unit) / unit
    return RewardTerms(unit, highest, highest_active, least_jam_cost, fee, level.hears_channel)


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
def own_rewards(
    state: State, copy: int, ledger: credit.Ledger, terms: RewardTerms, rewards: Floats
) -> None:
    """For the users of one copy, in the slot that `step` has just played."""
    (_, clusters, size), network = shape_of(state), state.networks[copy]
    credit.charge(state, copy, clusters, size, ledger)
    if has_empty_seats(network):
        terms = _at_share(terms, network.n_present / (clusters * size))
    cost = slot_cost(state, copy, clusters * size)
    active_excess = network.w * cost.active / (terms.highest_active_cost * terms.unit)
    excess = max(active_excess, cost.total / (terms.highest_cost * terms.unit))
    if terms.least_jam_cost:
        excess = min(excess, cost.total / (terms.least_jam_cost * terms.unit))
    scale = kept_share(excess) / terms.unit
    blocks_listeners = _is_starving_listeners(state, copy, clusters, terms)
    capacity = model.most_senders(network)
    # Senders are about Poisson, so a good policy often has one standard deviation too many.
    free_senders = capacity + math.ceil(math.sqrt(capacity))
    for cluster in members(copy, clusters):
        record = state.clusters[cluster]
        is_crowded = record.n_senders > free_senders and record.heard != model.DELIVERY
        pays = blocks_listeners or (is_crowded and (terms.has_feedback or active_excess > 1))
        fee = terms.fee if pays else 0.0
        for user in members(cluster, size):
            shares = ledger.shares[user]
            own_share = shares[OWN_AGE] + shares[NEIGHBOURS_AGES] + shares[PASSIVE_AGE]
            rewards[user] = -REWARD_SCALE * (scale * own_share + fee * state.sending[user])
            rewards[user] *= state.age[user] > 0


@helper
def _at_share(terms: RewardTerms, share: float) -> RewardTerms:
    """So that a good policy's reward is near −1 at every size."""
    return RewardTerms(
        terms.unit * share**terms.size_exponent,
        terms.highest_cost,
        terms.highest_active_cost,
        terms.least_jam_cost,
        terms.fee * share,
        terms.has_feedback,
        0.0,
    )


@helper
def _is_starving_listeners(state: State, copy: int, clusters: int, terms: RewardTerms) -> Any:
    """A lone sender pays for that already, by the difference reward."""
    network, senders = state.networks[copy], 0
    for cluster in members(copy, clusters):
        senders += state.clusters[cluster].n_senders
    is_starving = passive_cost(network, network.passive_age) > terms.highest_cost * terms.unit
    return is_starving and senders > 1


@helper
def step_with_ledger(state: State, ledger: credit.Ledger) -> None:
    """The model's `step`, with what the ledger must see before it is over."""
    for user in range(len(state.age)):
        if state.fresh[user]:
            credit.forget(ledger, user)
    model.screen_attempts(state)
    look_ahead(state, ledger)
    model.resolve(state)


@helper
def play_for_own_rewards(
    state: State, ledger: credit.Ledger, terms: RewardTerms, rewards: Floats
) -> None:
    """Play a slot up to its end."""
    step_with_ledger(state, ledger)
    for copy in range(len(state.networks)):
        own_rewards(state, copy, ledger, terms, rewards)
