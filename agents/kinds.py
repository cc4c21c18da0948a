"""The kinds of learner. All that differs between them is on these objects."""

import functools
import math
from typing import Any

import numpy as np

from aoi_gym.agents.actor import Actor, Layout
from aoi_gym.agents.playing import AckTable, CentralNetwork, UserNetwork
from aoi_gym.agents.ranking import input_planes, ranked_sizes
from aoi_gym.arrays import Array, Floats
from aoi_gym.checks import choice
from aoi_gym.envs.observations import CLIP_UNITS, LINEAR, user_features, user_unit
from aoi_gym.levels import CENTRAL, NONE, USER_LEVELS, Level
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.table import markov_plan, table_plan
from aoi_gym.scenario import Scenario
from aoi_gym.theory.optimum import aloha_optimum

MAX_ROLLOUT = 20_000_000
_MOST_BINS = 256
_LARGEST_ACK_TABLE = 1024
_STARTING_IDLE_SHARE = 0.2
_COMMON = {"history": 0, "credit": "team", "restart_every": 0, "entropy": 0.0, "validations": 20}


@functools.lru_cache(maxsize=256)
def starting_chance(scenario: Scenario) -> float:
    """Training starts from the best ALOHA, and takes its time scale from it."""
    return max(aloha_optimum(scenario).r, 0.1 / scenario.n_users)


class Kind:
    #: Its classes in `training.tasks` and `training.heads`, by name since those load torch.
    task: str
    head: str
    #: Whether single users act, so that history and credit apply.
    is_per_user = False

    def __init__(self, level: Level, name: str = "") -> None:
        self.level, self.name = level, name or level.name
        #: What asks `aoi-gym train` for it.
        self.flag = f"--{name}" if name else f"--feedback {level.name}"

    def layout(self, scenario: Scenario, history: int) -> Layout:
        raise NotImplementedError

    def plan(self, actor: Actor, trained_for: Scenario, history: int, scenario: Scenario) -> Plan:
        raise NotImplementedError

    def rows_per_copy(self, scenario: Scenario) -> int:
        raise NotImplementedError

    def defaults(self, scenario: Scenario, has_history: bool) -> dict[str, Any]:
        raise NotImplementedError

    def starting_logit(self, scenario: Scenario) -> float:
        return 0.0


class _Users(Kind):
    task, head, is_per_user = "UsersTask", "Coin", True

    def layout(self, scenario: Scenario, history: int) -> Layout:
        columns = user_features(scenario, self.level, history).columns
        counts = [(name, LINEAR) for name in ("since_attempt", "age", "gain")]
        binned = tuple(place for place, column in enumerate(columns) if column in counts)
        return Layout(
            len(columns), 1, binned, min(CLIP_UNITS * user_unit(scenario), _MOST_BINS) + 1
        )

    def plan(self, actor: Actor, trained_for: Scenario, history: int, scenario: Scenario) -> Plan:
        features, top = (
            user_features(trained_for, self.level, history),
            CLIP_UNITS * user_unit(scenario),
        )
        seen = {name for name, _ in features.columns}
        if seen == {"since_attempt"}:
            k = np.arange(1, top + 1)
            return table_plan(
                scenario, actor.transmit_chances(features(k[:, None].copy(), lambda _: k))
            )
        if (
            seen == {"since_attempt", "age"}
            and top <= _LARGEST_ACK_TABLE
            and not scenario.has_arrivals
        ):
            k, age = 1 + np.indices((top, top)).reshape(2, -1)
            chances = actor.transmit_chances(features(k[:, None].copy(), lambda _: age))
            return Plan(AckTable(chances.reshape(top, top)))
        return Plan(
            UserNetwork(actor, features, self.level.name, history),
            {"history": history} if history else {},
        )

    def rows_per_copy(self, scenario: Scenario) -> int:
        return scenario.n_users

    def starting_logit(self, scenario: Scenario) -> float:
        chance = starting_chance(scenario)
        return math.log(chance / (1 - chance))

    def defaults(self, scenario: Scenario, has_history: bool) -> dict[str, Any]:
        rows, gap = scenario.n_users, max(1 / starting_chance(scenario), 7)
        # PPO learns from attempts, and rarer ones need more steps.
        effort = min(max(round(gap / 25), 1), 20)
        copies = math.ceil((3584 if has_history else 896) / rows)
        defaults = _COMMON | {
            "steps": effort * 16_000_000,
            "copies": copies,
            "rollout_steps": min(round(12 * gap), 1024, MAX_ROLLOUT // (4 * copies * rows)),
            "batch_size": 8192,
            "epochs": 2,
            "learning_rate": 0.004,
            "gamma": round(1 - 1 / (8 * gap), 6),
            "gae_lambda": round(1 - 1 / (2 * gap), 6),
            "width": 16,
            "credit": "difference",
        }
        if self.level.hears_channel:
            defaults |= {"steps": effort * 30_000_000, "learning_rate": 0.002, "restart_every": 16}
        if has_history:
            defaults |= {"steps": effort * 60_000_000, "learning_rate": 0.002, "width": 32}
        if has_history and not self.level.hears_channel:
            # Phases drift too slowly for the critic to follow, so lean on short, real returns.
            defaults |= {
                "batch_size": 16384,
                "gamma": round(1 - 1 / (3 * gap), 6),
                "gae_lambda": round(1 - 1 / (12 * gap), 6),
                "entropy": 0.002,
            }
        return defaults


class _Controller(Kind):
    task, head = "RankTask", "Choice"

    def layout(self, scenario: Scenario, history: int) -> Layout:
        return Layout(*ranked_sizes(scenario))

    def plan(self, actor: Actor, trained_for: Scenario, history: int, scenario: Scenario) -> Plan:
        return Plan(CentralNetwork(actor, input_planes(trained_for)))

    def rows_per_copy(self, scenario: Scenario) -> int:
        return scenario.n_clusters + 1

    def starting_logit(self, scenario: Scenario) -> float:
        candidates = ranked_sizes(scenario)[1] - 1
        return math.log(_STARTING_IDLE_SHARE / (1 - _STARTING_IDLE_SHARE) * candidates)

    def defaults(self, scenario: Scenario, has_history: bool) -> dict[str, Any]:
        horizon = 5 * scenario.cluster_size
        return _COMMON | {
            "steps": 3_000_000,
            "copies": math.ceil(512 / self.rows_per_copy(scenario)),
            "rollout_steps": min(2 * horizon, 1024),
            "batch_size": 4096,
            "epochs": 3,
            "learning_rate": 0.003,
            "gamma": round(1 - 1 / horizon, 6),
            "gae_lambda": 0.9,
            "width": 32,
        }


class _Chain(Kind):
    task, head = "ChainTask", "Normal"

    def layout(self, scenario: Scenario, history: int) -> Layout:
        return Layout(1, 2)

    def plan(self, actor: Actor, trained_for: Scenario, history: int, scenario: Scenario) -> Plan:
        r, s = markov_choice(actor.outputs(np.ones((1, 1), dtype=np.float32)), scenario)[0]
        return markov_plan(scenario, float(r), float(s))

    def rows_per_copy(self, scenario: Scenario) -> int:
        return 1

    def defaults(self, scenario: Scenario, has_history: bool) -> dict[str, Any]:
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
        }


def markov_choice(outputs: Array, scenario: Scenario) -> Floats:
    """(r, s) from the actor's outputs. r is on a log scale, which makes N = 200 as easy as 7."""
    log_r = outputs[:, 0].astype(np.float64) - math.log(user_unit(scenario))
    return np.column_stack([np.exp(log_r.clip(max=0)), (0.5 + outputs[:, 1]).clip(0.05, 1)])


MARKOV = _Chain(NONE, "markov")
KINDS = {
    kind.name: kind for kind in (*map(_Users, USER_LEVELS.values()), _Controller(CENTRAL), MARKOV)
}


def kind_named(name: object) -> Kind:
    return KINDS[choice("kind", name, KINDS)]
