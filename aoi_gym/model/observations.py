"""The environments' observations, as lists of features in units that grow with the scenario."""

import functools
import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.model.features import (
    CLIP_UNITS,
    FEATURES,
    LINEAR,
    QUANTITIES,
    make_features,
    measure,
    recipe_for,
    shaped,
)
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, knowledge, shape_of
from aoi_gym.support.arrays import Array, Features, Floats

_AGE_OR_GAIN, _PASSIVE_AGE = FEATURES["age_share"].form, FEATURES["passive_age_share"].form


def user_unit(scenario: Scenario) -> int:
    """N·√(2C), rounded: near a good gap between attempts."""
    return round(scenario.cluster_size * math.sqrt(2 * scenario.n_clusters))


def passive_unit(scenario: Scenario) -> float:
    """1 + √N: near a good gap between idle slots."""
    return 1 + math.sqrt(scenario.cluster_size)


def user_feature_names(scenario: Scenario, level: Level, history: int) -> list[str]:
    """A user has a feature only where its level and the scenario call for it."""
    names = ["since_attempt", "since_attempt_squashed", "age", "age_squashed"]
    names += [f"gap{place}" for place in range(history)]
    if scenario.has_arrivals:
        names += ["packet_age", "packet_age_squashed", "gain", "gain_squashed", "delivered"]
    names += ["heard_delivery", "heard_garbled"]
    own = {"weight": scenario.weights, "erasure": scenario.erasure, "arrival": scenario.arrival}
    names += [name for name, setting in own.items() if isinstance(setting, tuple)]
    return [name for name in names if level.covers(FEATURES[name].level)]


class UserObservation:
    def __init__(self, scenario: Scenario, level: Level, history: int) -> None:
        self.names = user_feature_names(scenario, level, history)
        self.features = [FEATURES[name] for name in self.names]
        self.recipe = recipe_for(self.features, level, user_unit(scenario))

    def space(self) -> Box:
        high = [CLIP_UNITS - 1 if feature.form == LINEAR else 1 for feature in self.features]
        return Box(np.float32(-1), np.array(high, dtype=np.float32), dtype=np.float32)

    def of_state(self, state: State, users: int) -> Features:
        """A row for each of a copy's `users`, which are all of them or the first."""
        observations = np.empty((len(state.networks) * users, len(self.names)), np.float32)
        _observe_users(state, self.recipe, observations)
        return observations

    def of_columns(self, gaps: Array | None = None, **known: Any) -> Features:
        """From the fields of a `View`, which have a row for each user."""
        quantities = np.zeros((len(known["since_attempt"]), len(QUANTITIES)))
        if gaps is not None:
            known |= {f"gap{place}": column for place, column in enumerate(gaps.T)}
        for feature, place in zip(self.features, self.recipe["quantity"][0], strict=False):
            quantities[:, place] = known[feature.quantity]
        observations = np.empty((len(quantities), len(self.names)), np.float32)
        _observe_rows(self.recipe, quantities, observations)
        return observations


user_observation = functools.lru_cache(maxsize=64)(UserObservation)


@helper
def observe_users(state: State, recipe: Any, observations: Features) -> None:
    """There is a row for every user, or else for the first of each copy."""
    copies, clusters, size = shape_of(state)
    shown_clusters, shown_users = (1, 1) if len(observations) == copies else (clusters, size)
    row = 0
    for copy in range(copies):
        for cluster in range(copy * clusters, copy * clusters + shown_clusters):
            for user in range(cluster * size, cluster * size + shown_users):
                measure(knowledge(state, copy, cluster, user), recipe.quantities)
                make_features(recipe, recipe.quantities, observations[row])
                row += 1


@kernel
def _observe_users(state: State, recipes: Any, observations: Features) -> None:
    observe_users(state, recipes[0], observations)


@kernel
def _observe_rows(recipes: Any, quantities: Floats, observations: Features) -> None:
    for row in range(len(quantities)):
        make_features(recipes[0], quantities[row], observations[row])


def central_width(scenario: Scenario) -> int:
    return scenario.n_users * (1 + scenario.has_arrivals) + 1


def central_space(scenario: Scenario) -> Box:
    return Box(-1, 1, (central_width(scenario),), dtype=np.float32)


def central_observations(scenario: Scenario, state: State) -> Features:
    observations = np.empty((len(state.networks), central_width(scenario)), dtype=np.float32)
    _observe_networks(state, passive_unit(scenario), observations.reshape(-1))
    return observations


@long_loop
def observe_networks(state: State, unit: float, out: Features) -> None:
    """Into the flat `out`: each copy's ages, its passive age in `unit`, and with arrivals gains."""
    copies, clusters, size = shape_of(state)
    users, width = clusters * size, len(out) // copies
    for copy in range(copies):
        ages, row = state.age[copy * users :], out[copy * width :]
        for user in range(users):
            row[user] = ages[user]
        if state.networks[copy].has_arrivals:
            packet_ages, gains = state.packet_age[copy * users :], row[users + 1 :]
            for user in range(users):
                gains[user] = ages[user] - packet_ages[user]
    _shape_all(out, size)
    for copy in range(copies):
        passive_age = float(state.networks[copy].passive_age)
        out[copy * width + users] = shaped(passive_age, _PASSIVE_AGE, 0.0, unit)


@long_loop
def _shape_all(counts: Features, unit: int) -> None:
    for place in range(len(counts)):
        counts[place] = shaped(float(counts[place]), _AGE_OR_GAIN, 0.0, float(unit))


@kernel
def _observe_networks(state: State, unit: float, out: Features) -> None:
    observe_networks(state, unit, out)


def could_be_a_users(observations: Array) -> bool:
    """The two forms of k must agree, whatever their unit."""
    linear, squashed = observations[:, :2].astype(np.float64).T
    return bool(np.allclose(squashed, (2 * linear + 1) / (2 * linear + 3), atol=1e-4))


def could_be_observed(observations: Array, scenario: Scenario, level: Level) -> bool:
    """False for observations that a wrapper has changed, since ours stand for whole numbers."""
    if not level.is_central:
        return could_be_a_users(observations)
    seen = observations.astype(np.float64)
    units = np.full(seen.shape[1], float(scenario.cluster_size))
    units[scenario.n_users] = passive_unit(scenario)
    ages = np.round(units * (1 + seen) / np.maximum(1 - seen, 1e-9)).clip(min=0)
    return bool(np.allclose(seen, (ages - units) / (ages + units), atol=1e-4))
