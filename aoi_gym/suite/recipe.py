"""One recipe for stock PPO, in any scenario: the environments' aids, and PPO's own settings."""

import functools
import math
from typing import Any

from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.sizes import even_sample
from aoi_gym.model.timescales import first_period
from aoi_gym.scoring.reference import time_unit

#: Fewer, and stable-baselines3 spends its time on each call rather than on each row.
_ROWS = 896
_LARGEST_PERIODIC_CLUSTER = 10
_LARGEST_QUICK_CLUSTER = 30


def learning_settings(scenario: Scenario, level: Level) -> dict[str, Any]:
    settings: dict[str, Any] = {"reward": "own", "observation": "memory", "starts": "mixed"}
    if level.is_central:
        settings["observation"] = "ranked"
    elif scenario.smallest:
        settings["observation"] = "open"
    elif level.hears_channel and not (scenario.extension or _takes_turns(scenario, level)):
        settings["period"] = first_period(scenario)
    return settings


def ppo_copies(scenario: Scenario, level: Level) -> int:
    rows_per_copy = _rows(scenario, level, _ROWS) / _ROWS
    return math.ceil(_ROWS / rows_per_copy)


def ppo_steps(scenario: Scenario, level: Level) -> int:
    """More in a large cluster, where few of a user's slots are attempts."""
    if level.is_central:
        return 2_000_000
    if _is_alone_with_state(scenario):
        return 6_000_000
    has_period = "period" in learning_settings(scenario, level)
    if has_period and scenario.cluster_size > _LARGEST_QUICK_CLUSTER:
        return 100_000_000  # so many users take very long to each find a slot
    least = 12_000_000 if level.hears_channel else 8_000_000
    return round(least * min(max(scenario.cluster_size / 10, 1), 2))


def ppo_settings(scenario: Scenario, level: Level) -> dict[str, Any]:
    """The horizon and the trace are in slots, and give γ and λ."""
    rows, unit = _rows(scenario, level, ppo_copies(scenario, level)), max(time_unit(scenario), 8)
    trace: float
    if level.is_central:
        steps, epochs, minibatches, rate, horizon, trace = 32, 2, 16, 0.01, 10, 4
    elif _is_alone_with_state(scenario):  # a long horizon needs many updates of the critic
        steps, epochs, minibatches, rate, horizon, trace = 64, 1, 32, 0.012, 6 * unit, unit / 2
    elif level.hears_channel:  # noisy updates would keep the users from agreeing on a period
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
        # The critic's gradient would otherwise decide how far the actor's is clipped.
        "max_grad_norm": 1e9,
        "policy_kwargs": {"net_arch": [32, 32]},
        "device": "cpu",
    }


def falling_rate(first: float, share_left: float) -> float:
    """`learn` overshoots by up to a rollout, so the share can be below 0. Saved zips name this."""
    return first * max(share_left, 0.0)


def _is_alone_with_state(scenario: Scenario) -> bool:
    """Such a user has nobody to agree with, and may have to save its charge for several gaps."""
    return scenario.cluster_size == 1 and bool(scenario.extensions.state)


def _takes_turns(scenario: Scenario, level: Level) -> bool:
    """A large cluster that hears itself learns to count deliveries before it keeps a period."""
    return "heard" in level.knows and scenario.cluster_size > _LARGEST_PERIODIC_CLUSTER


def _rows(scenario: Scenario, level: Level, copies: int) -> int:
    """Of `Task.make_sb3_env`, which leaves out the empty seats."""
    if level.is_central:
        return copies * (scenario.n_clusters + 1)
    if scenario.smallest:
        return int(even_sample(scenario, copies * scenario.n_clusters).sum())
    return copies * scenario.n_users
