"""One recipe for stock PPO, in any scenario: the environments' settings, and PPO's own settings."""

import functools
import math
from typing import Any

from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import even_sample
from aoi_gym.model.timescales import first_period
from aoi_gym.scoring.reference import deliveries_at_once, time_unit
from aoi_gym.simulators.settings import learning_defaults

#: Fewer, and stable-baselines3 spends its time on each call rather than on each row.
_ROWS = 896
_LARGEST_PERIODIC_CLUSTER = 10
_LARGEST_QUICK_CLUSTER = 30


def learning_settings(scenario: Scenario, level: Level) -> dict[str, Any]:
    """The environments' defaults, and where users can keep a slot or take turns, that hint."""
    settings = learning_defaults(scenario, level)
    has_slots_to_keep = not (scenario.smallest or scenario.extensions.state)
    if level.joins_late and has_slots_to_keep and _takes_turns(scenario, level):
        settings["hints"] = True
    elif level.joins_late and has_slots_to_keep:
        settings["period"] = _period(scenario)
    return settings


def ppo_num_envs(scenario: Scenario, level: Level) -> int:
    rows_per_env = _rows(scenario, level, _ROWS) / _ROWS
    return math.ceil(_ROWS / rows_per_env)


def ppo_steps(scenario: Scenario, level: Level) -> int:
    """More in a large cluster, where few of a user's slots are attempts."""
    if level.is_central:
        return 2_000_000
    if _is_alone_with_state(scenario):
        return 6_000_000
    has_period = "period" in learning_settings(scenario, level)
    if has_period and scenario.cluster_size > _LARGEST_QUICK_CLUSTER:
        return 100_000_000  # so many users take very long to each find a slot
    least = 12_000_000 if level.has_feedback_in(scenario) else 8_000_000
    return round(least * min(max(scenario.cluster_size / 10, 1), 2))


def ppo_settings(scenario: Scenario, level: Level) -> dict[str, Any]:
    """The horizon and the trace are in slots, and give γ and λ."""
    rows, unit = _rows(scenario, level, ppo_num_envs(scenario, level)), max(time_unit(scenario), 8)
    trace: float
    if level.is_central:
        steps, epochs, minibatches, rate, horizon, trace = 32, 2, 16, 0.01, 10, 4
    elif _is_alone_with_state(scenario):  # a long horizon needs many updates of the critic
        steps, epochs, minibatches, rate, horizon, trace = 64, 1, 32, 0.012, 6 * unit, unit / 2
    elif level.has_feedback_in(scenario):
        # Noisy updates would keep the users from agreeing on a period.
        steps, epochs, minibatches, rate, horizon, trace = 64, 1, 4, 0.012, 2 * unit, min(unit, 30)
    else:
        steps, epochs, minibatches, rate, horizon, trace = 64, 1, 16, 0.005, 3 * unit, unit
    return {
        "n_steps": steps,
        "batch_size": rows * steps // minibatches,
        "n_epochs": epochs,
        "gamma": 1 - 1 / horizon,
        "gae_lambda": 1 - 1 / trace,
        "learning_rate": functools.partial(falling_rate, rate),
        # Without it, users fix on a choice before they have learned when to use the others.
        "ent_coef": 0.002 * (scenario.choices > 1),
        # The critic's gradient would otherwise decide how far the actor's is clipped.
        "max_grad_norm": 1e9,
        "policy_kwargs": {"net_arch": [32, 32]},
        "device": "cpu",
    }


def falling_rate(first: float, share_left: float) -> float:
    """`learn` overshoots by up to a rollout, so the share can be below 0. Saved zips name this."""
    return first * max(share_left, 0.0)


def _period(scenario: Scenario) -> int:
    """With a bonus for keeping a choice, users find a tight period too."""
    if scenario.choices == 1:
        return first_period(scenario)
    tightness = 2 / 3 if scenario.w == 1 else 1
    at_once = deliveries_at_once(scenario)
    # A choice that adds no delivery settles who wins, so a newcomer needs no spare slot.
    return math.ceil(tightness * first_period(scenario) / at_once) + (at_once > 1)


def _is_alone_with_state(scenario: Scenario) -> bool:
    """Such a user has nobody to agree with, and may have to save its charge for several gaps."""
    return scenario.cluster_size == 1 and bool(scenario.extensions.state)


def _takes_turns(scenario: Scenario, level: Level) -> bool:
    """A large cluster that hears itself learns to count deliveries before it keeps a period."""
    return "heard" in level.knows and scenario.cluster_size > _LARGEST_PERIODIC_CLUSTER


def _rows(scenario: Scenario, level: Level, num_envs: int) -> int:
    """Of `Task.make_sb3_env`, which leaves out the empty seats."""
    if level.is_central:
        return num_envs * (scenario.n_clusters + 1)
    if scenario.smallest:
        return int(even_sample(scenario, num_envs * scenario.n_clusters).sum())
    return num_envs * scenario.n_users
