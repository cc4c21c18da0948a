"""A user's actor as a compiled program: memory, features, forward pass, and a memo of them."""

import math
from typing import Any

import numpy as np

from aoi_gym.agents import memo
from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import forward, packed
from aoi_gym.agents.inputs import actor_features
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program, floats_in
from aoi_gym.model.channel import Channel
from aoi_gym.model.features import (
    MOST_FEATURES,
    QUANTITY_FIELDS,
    RECIPE,
    make_features,
    measure,
    recipe_for,
)
from aoi_gym.model.memory import MEMORY, recall, remember, usual_load
from aoi_gym.model.observations import user_unit
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.support.arrays import Array, Features, Floats

#: Up to this backlog the probability has no ceiling. After a failure, a user that hears no backlog
#: takes this share of its cluster to be waiting.
_FREE_BACKLOG, _WAITING_AT_WORST = 2.5, 0.7

SETTINGS = np.dtype(
    [
        *RECIPE.descr,
        ("period", np.float64),  # 0 for an actor that has none, and so no memory
        ("keeps_memory", np.int64),  # 0 while its memory is set from outside
        ("has_feedback", np.int64),  # with a period, and from `ack` up
        ("slip", np.float64),
        ("load", np.float64),  # for the backlog; 0 below `sense`
        ("waiting_at_worst", np.float64),
        *memo.FIELDS,
        ("inputs", np.float32, MOST_FEATURES),
        ("logit", np.float32, 2),
    ]
)


def user_program(actor: Actor, config: PolicyConfig, scenario: Scenario) -> Program:
    level, features = config.level, actor_features(config, scenario)
    period = config.period_in(scenario) if config.period else 0.0
    recipe = recipe_for(features, level, period or user_unit(config.scenarios.low))
    settings = np.zeros(1, SETTINGS)
    for name in RECIPE.names or ():
        settings[name] = recipe[name]
    settings["period"], settings["keeps_memory"], settings["slip"] = period, 1, config.slip
    settings["has_feedback"] = period > 0 and level.hears_channel
    settings["load"] = usual_load(scenario) if "heard" in level.knows else 0
    settings["waiting_at_worst"] = _WAITING_AT_WORST * scenario.cluster_size
    table = memo.new_memo(settings, features, scenario, float(recipe["unit"][0]))
    weights = packed(config.fitted(actor, scenario) if period else actor)
    return Program(_ask_network, settings, table, weights, memory=floats_in(MEMORY))


def probabilities_at(
    program: Program, scenario: Scenario, facts: dict[str, Array], memory: dict[str, Any]
) -> Floats:
    """What the actor answers to users with these facts and these memories, a row for each."""
    rows, history = len(facts["since_attempt"]), facts["gaps"].shape[1] if "gaps" in facts else 0
    channel = Channel.of_lone_users(scenario, rows, history)
    channel.set_facts(facts | {"fresh": np.zeros(rows, np.bool_)})
    policy = program.start(channel, np.random.default_rng(0))
    policy.settings.view(SETTINGS)["keeps_memory"] = 0
    for name, values in memory.items():
        policy.memory.view(MEMORY)[name][:, 0] = values
    program.ask_once(channel, policy)
    return policy.probabilities


@helper
def look(known: Knowledge, network: Any, memory: Floats, settings: Any, is_new_slot: bool) -> None:
    """Work out the user's quantities. Its memory moves on once in each slot."""
    measure(known, settings.quantities[:])
    if settings.period:
        if is_new_slot:
            remember(known, network, memory, settings.period, settings.load)
        recall(known, memory, settings.period, settings.quantities[:])


@helper
def has_nothing_to_send(known: Knowledge, settings: Any) -> bool:
    """A packet that is known to be delivered is not worth asking the actor about."""
    return bool(settings.has_feedback and known.gain == 0)


@helper
def ceiling(settings: Any) -> Any:
    """What the probability stays below, so that no jam can last. It falls with the backlog."""
    if not settings.has_feedback:
        return 1.0
    named = as_record(settings.quantities[:], QUANTITY_FIELDS)
    backlog = named.backlog if settings.load else settings.waiting_at_worst * (1 - named.won)
    return (1 - settings.slip) * _FREE_BACKLOG / max(backlog, _FREE_BACKLOG)


@helper
def probability(settings: Any, table: Floats, weights: Features) -> Any:
    """For the quantities that `look` found."""
    row, is_known = memo.find(settings, table)
    if is_known:
        return table[row + memo.ANSWER]
    make_features(settings, settings.quantities[:], settings.inputs[:])
    forward(weights, settings.inputs[:], settings.logit[:])
    answer = 1 / (1 / ceiling(settings) + math.exp(min(-float(settings.logit[0]), 80.0)))
    if row != memo.NOT_KEPT:
        table[row + memo.ANSWER] = answer
    return answer


@helper
def _decide(
    known: Knowledge, network: Any, memory: Floats, draw: float, policy: PolicyState
) -> Any:
    settings = as_record(policy.settings, SETTINGS)
    look(known, network, memory, settings, settings.keeps_memory > 0)
    if has_nothing_to_send(known, settings):
        return 0.0
    return probability(settings, policy.table, policy.weights)


_ask_network = asking_each_user(_decide, _decide)
