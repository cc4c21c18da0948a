"""A user's actor as a compiled policy: memory, features, forward pass, and a memo of them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.engine.each_user import asking_each_user
from aoi_gym.engine.program import PolicyState, Program, floats_in
from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks import memo
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.forward import forward, packed
from aoi_gym.networks.user_blocks import block_program
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.features import (
    MOST_FEATURES,
    QUANTITY_FIELDS,
    RECIPE,
    Feature,
    make_features,
)
from aoi_gym.observations.memory import MEMORY, look
from aoi_gym.observations.users import of_columns, user_recipe
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Features, Floats

#: Up to this backlog the probability has no ceiling. After a failure, a user that hears no backlog
#: takes this share of its cluster to be waiting.
_FREE_BACKLOG, _WAITING_AT_WORST = 2.5, 0.7
#: In a block, an actor with this many weights takes about as long as a lookup in the memo.
_WEIGHTS_OF_A_LOOKUP = 100

SETTINGS = np.dtype(
    [
        *RECIPE.descr,
        ("slip", np.float64),
        ("has_ceiling", np.int64),
        ("waiting_at_worst", np.float64),
        *memo.FIELDS,
        ("inputs", np.float32, MOST_FEATURES),
        ("logit", np.float32, 2),
    ]
)


@dataclass(eq=False)
class UserNetwork(CompiledPolicy):
    """An actor whose one output is the logit of sending, settled for one scenario."""

    actor: Actor
    features: list[Feature]
    shown: ObservationSettings
    scenario: Scenario
    #: Roughly the slots that its users take to find their slots.
    settling: float
    is_vetted: bool = False
    #: The share of its attempts that a user lets pass.
    slip: float = 0.0
    has_ceiling: bool = False

    def __post_init__(self) -> None:
        self.feedback, self.history = self.shown.level.name, self.shown.history

    def program(self, scenario: Scenario) -> Program:
        by_rows = self.row_program()
        weights = sum(each.size for each, _ in self.actor.layers)
        memo_helps = by_rows.settings["digit_count"][0] and weights > _WEIGHTS_OF_A_LOOKUP
        if memo_helps or self.has_ceiling or self.actor.offsets.size:
            return by_rows
        recipe = user_recipe(self.features, self.shown, self.scenario)
        return block_program(self.actor, recipe, self.slip)

    def row_program(self) -> Program:
        """It asks for one user at a time, through the memo."""
        told, settings = self.scenario, np.zeros(1, SETTINGS)
        recipe = user_recipe(self.features, self.shown, told)
        for name in RECIPE.names or ():
            settings[name] = recipe[name]
        settings["slip"], settings["has_ceiling"] = self.slip, self.has_ceiling
        settings["waiting_at_worst"] = _WAITING_AT_WORST * told.cluster_size
        table = memo.new_memo(settings, self.features, told, self.shown.period or user_unit(told))
        return Program(_ask_network, settings, table, packed(self.actor), memory=floats_in(MEMORY))

    def timescale(self, scenario: Scenario) -> float:
        return self.settling

    def fingerprint(self) -> str:
        """Equal also for scenarios that differ only in what it is not shown."""
        program = self.row_program()
        played = (type(self), program.settings.tobytes(), program.weights, self.settling)
        return contents_digest(played)


class FirstReleaseNetwork(UserNetwork):
    """As `peers` it plays in NumPy, to draw what it drew then. It has no memory."""

    memoryless = True

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        pass

    def act(self, view: View, rng: np.random.Generator) -> Array:
        inputs = of_columns(self.features, self.shown, self.scenario, vars(view))
        return rng.random(len(inputs)) < self.actor.transmit_probabilities(inputs)


def probabilities_at(
    program: Program, scenario: Scenario, facts: dict[str, Array], memory: dict[str, Any]
) -> Floats:
    """What the actor answers to users with these facts and these memories, a row for each."""
    rows, history = len(facts["since_attempt"]), facts["gaps"].shape[1] if "gaps" in facts else 0
    channel = Channel.of_lone_users(scenario, rows, history)
    channel.set_facts(facts | {"fresh": np.zeros(rows, np.bool_)})
    policy = program.start(channel, np.random.default_rng(0))
    for name, values in (memory | {"slots_seen": 1}).items():
        policy.memory.view(MEMORY)[name][:, 0] = values
    program.ask_once(channel, policy)
    return policy.probabilities


@helper
def ceiling(settings: Any) -> Any:
    """What the probability stays below. With `has_ceiling`, that falls with the backlog."""
    if not settings.has_ceiling:
        return 1 - settings.slip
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
    look(known, network, memory, settings)
    if settings.has_ceiling and known.gain == 0:
        return 0.0
    return probability(settings, policy.table, policy.weights)


_ask_network = asking_each_user(_decide, _decide)
