"""The kinds of learner. All that differs between them is on these objects."""

import math
from typing import Any

import numpy as np

from aoi_gym.agents.periodic import remembering_plan, usual_settling
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.scenario_range import (
    ScenarioRange,
    delivery_gap,
    starting_probability,
)
from aoi_gym.model.levels import CENTRAL, NONE, USER_LEVELS, Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import first_period, user_unit
from aoi_gym.networks.ack_table import LARGEST_ACK_TABLE, AckTable
from aoi_gym.networks.actor import Actor, Layout
from aoi_gym.networks.central_program import CentralNetwork
from aoi_gym.networks.user_program import FirstReleaseNetwork
from aoi_gym.observations.feature_lists import OBSERVATIONS
from aoi_gym.observations.features import CLIP_UNITS, FEATURES
from aoi_gym.observations.ranking import input_planes, ranked_sizes
from aoi_gym.observations.users import of_columns
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.table import markov_plan, table_plan
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.support.checks import choice, in_words
from aoi_gym.support.errors import InputError

MAX_ROLLOUT = 20_000_000
_MOST_BINS = 256
#: Across ranges, a copy is one drawn scenario, repeated until it has about this many users.
_USERS_OF_A_DRAW = 128
_STARTING_IDLE_SHARE = 0.2
#: In a cluster of a fixed size. They take about a minute.
_SEARCH_DECISIONS = 3e8
_COMMON = {"history": 0, "credit": "team", "restart_every": 0, "entropy": 0.0, "validations": 20}
_COMMON |= {"period": 0.0, "starts": 1, "patience": 4, "search": 0.0}
_COMMON |= {"observation": "basic", "episode_starts": "random"}


class Kind:
    #: Its classes in `training.tasks` and `training.heads`, by name since those load torch.
    task: str
    head: str
    #: Whether single users act, so that history and credit apply.
    is_per_user = False
    #: What `observation` may be.
    observations: tuple[str, ...] = ("basic",)

    def __init__(self, level: Level, name: str = "") -> None:
        self.level, self.name = level, name or level.name
        #: What asks `aoi-gym train` for it.
        self.flag = f"--{name}" if name else f"--feedback {level.name}"

    def layout(self, config: PolicyConfig) -> Layout:
        raise NotImplementedError

    def plan(self, actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
        raise NotImplementedError

    def rows_per_copy(self, scenarios: ScenarioRange) -> int:
        raise NotImplementedError

    def defaults(self, scenarios: ScenarioRange) -> dict[str, Any]:
        raise NotImplementedError

    def starting_logit(self, config: PolicyConfig) -> float:
        return 0.0


class _UserKind(Kind):
    head, is_per_user, observations = "Coin", True, OBSERVATIONS

    def layout(self, config: PolicyConfig) -> Layout:
        features = config.features(config.scenarios.low)
        if config.shown(config.scenarios.low).needs_memory:
            return Layout(len(features), 1)
        counts = [FEATURES[name] for name in ("since_attempt", "age", "gain")]
        binned = tuple(place for place, feature in enumerate(features) if feature in counts)
        bins = min(CLIP_UNITS * user_unit(config.scenarios.low), _MOST_BINS) + 1
        return Layout(len(features), 1, binned, bins)

    def plan(self, actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
        shown = config.shown(scenario)
        if shown.needs_memory:
            return remembering_plan(actor, config, scenario)
        history, top = config.history, CLIP_UNITS * user_unit(scenario)
        features, settling = config.features(scenario), usual_settling(scenario)
        seen = {feature.quantity for feature in features}

        def probabilities(**known: Array) -> Floats:
            return actor.transmit_probabilities(of_columns(features, shown, scenario, known))

        if seen == {"since_attempt"}:
            return table_plan(scenario, probabilities(since_attempt=np.arange(1, top + 1)))
        if seen == {"since_attempt", "age"} and top <= LARGEST_ACK_TABLE:
            k, age = 1 + np.indices((top, top)).reshape(2, -1)
            table = probabilities(since_attempt=k, age=age).reshape(top, top)
            return Plan(AckTable(table, settling))
        network = config.network(actor, scenario, settling, FirstReleaseNetwork)
        return Plan(network, {"history": history} if history else {})

    def rows_per_copy(self, scenarios: ScenarioRange) -> int:
        return _USERS_OF_A_DRAW if scenarios.ranges else scenarios.low.n_users

    def starting_logit(self, config: PolicyConfig) -> float:
        probability = min(starting_probability(config.scenarios.low), 0.9)
        return math.log(probability / (1 - probability)) - config.shift(config.scenarios.low)

    def defaults(self, scenarios: ScenarioRange) -> dict[str, Any]:
        rows, gap = self.rows_per_copy(scenarios), 1 / starting_probability(scenarios.low)
        # Phases drift too slowly for the critic to follow, so `none` leans on real returns.
        horizon = trace = 2.5 * delivery_gap(scenarios.low)
        slots, copies = (
            6 * delivery_gap(scenarios.low),
            32 if scenarios.ranges else math.ceil(896 / rows),
        )
        own: dict[str, Any] = {"period": round(1.15 * gap, 2), "validations": 12}
        own |= {"observation": "periodic"}
        rollouts = 800 if scenarios.ranges else 240 * min(max(round(gap / 25), 1), 4)
        if self.level.hears_channel:
            gap = gap if scenarios.ranges else max(gap, 7)
            slots, horizon, trace = max(2 * gap, 128), 4 * gap, min(2 * gap, 33)
            rollouts = round(min(max(24 * gap, 450), 1200))
            own = {"period": float(first_period(scenarios.low)), "validations": 14}
            own |= {"observation": "memory", "episode_starts": "mixed"}
            own |= {"batch_size": round(min(max(40_000 / gap, 1024), 4096))}
            if scenarios.low.smallest:
                own |= {"observation": "open", "period": 0.0}
                own |= {"search": 30.0 if "heard" in self.level.knows else 60.0}
                own |= {"learning_rate": 0.001, "validations": 4}
                rollouts = 150
            elif "heard" in self.level.knows:  # a second learner may do better by taking turns
                own |= {"starts": 2, "validations": 17}
                rollouts = max(rollouts, 600)
            if not (scenarios.ranges or scenarios.low.smallest):
                own["search"] = round(_SEARCH_DECISIONS / (rollouts * copies * rows * slots), 1)
        if scenarios.ranges:
            own |= {"width": 64, "batch_size": 16384, "learning_rate": 0.001, "patience": 0}
        rollout_steps = max(min(round(slots), 8192, MAX_ROLLOUT // (4 * copies * rows)), 2)
        return {
            **_COMMON,
            "steps": rollouts * copies * rows * rollout_steps,
            "copies": copies,
            "rollout_steps": rollout_steps,
            "batch_size": 4096,
            "epochs": 1,
            "learning_rate": 0.003,
            "gamma": round(1 - 1 / horizon, 6),
            "gae_lambda": round(1 - 1 / trace, 6),
            "width": 32,
            "credit": "difference",
            **own,
        }


class _CentralKind(Kind):
    task, head, observations = "ControllerTraining", "CategoricalHead", ("ranked", "memory")

    def layout(self, config: PolicyConfig) -> Layout:
        return Layout(*ranked_sizes(config.scenarios.low))

    def plan(self, actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
        seen, shown = (
            each.extensions.seen_at("central") for each in (config.scenarios.low, scenario)
        )
        if seen != shown[: len(seen)]:
            raise InputError(f"the policy observes {in_words(seen, 'and')}, unlike in {scenario}")
        return Plan(CentralNetwork(actor, input_planes(config.scenarios.low)))

    def rows_per_copy(self, scenarios: ScenarioRange) -> int:
        return scenarios.low.n_clusters + 1

    def starting_logit(self, config: PolicyConfig) -> float:
        candidates = ranked_sizes(config.scenarios.low)[1] - 1
        return math.log(_STARTING_IDLE_SHARE / (1 - _STARTING_IDLE_SHARE) * candidates)

    def defaults(self, scenarios: ScenarioRange) -> dict[str, Any]:
        scenario = scenarios.low
        horizon = min(5 * scenario.cluster_size, 40)
        return _COMMON | {
            "observation": "ranked",
            "credit": "difference",
            "steps": 2_500_000,
            "copies": math.ceil(512 / self.rows_per_copy(scenarios)),
            "rollout_steps": 64,
            "batch_size": 2048,
            "epochs": 2,
            "learning_rate": 0.004,
            "gamma": round(1 - 1 / horizon, 6),
            "gae_lambda": 0.9,
            "width": 32,
        }


class _Chain(Kind):
    task, head = "MarkovTraining", "Normal"

    def layout(self, config: PolicyConfig) -> Layout:
        return Layout(1, 2)

    def plan(self, actor: Actor, config: PolicyConfig, scenario: Scenario) -> Plan:
        r, s = markov_choice(actor.outputs(np.ones((1, 1), dtype=np.float32)), scenario)[0]
        return markov_plan(scenario, float(r), float(s))

    def rows_per_copy(self, scenarios: ScenarioRange) -> int:
        return 1

    def defaults(self, scenarios: ScenarioRange) -> dict[str, Any]:
        return _COMMON | {
            "steps": 100_000,
            "copies": 128,
            "rollout_steps": 8,
            "batch_size": 512,
            "epochs": 4,
            "learning_rate": 0.01,
            "gamma": 0.0,
            "gae_lambda": 0.0,
            "width": 8,
            "patience": 0,
        }


def markov_choice(outputs: Array, scenario: Scenario) -> Floats:
    """(r, s) from the actor's outputs. r is on a log scale, which makes N = 200 as easy as 7."""
    log_r = outputs[:, 0].astype(np.float64) - math.log(user_unit(scenario))
    return np.column_stack([np.exp(log_r.clip(max=0)), (0.5 + outputs[:, 1]).clip(0.05, 1)])


MARKOV = _Chain(NONE, "markov")
KINDS = {
    kind.name: kind
    for kind in (*map(_UserKind, USER_LEVELS.values()), _CentralKind(CENTRAL), MARKOV)
}


def kind_named(name: object) -> Kind:
    return KINDS[choice("kind", name, KINDS)]
