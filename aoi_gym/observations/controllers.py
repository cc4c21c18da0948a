"""A controller's plain observation: every age."""

import math

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.compiler.jit import kernel, long_loop
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, shape_of
from aoi_gym.observations.features import FEATURES, shaped
from aoi_gym.support.arrays import Array, Features

_AGE_OR_GAIN, _PASSIVE_AGE = FEATURES["age_share"].form, FEATURES["passive_age_share"].form


def passive_unit(scenario: Scenario) -> float:
    """1 + √N: near a good gap between idle slots."""
    return 1 + math.sqrt(scenario.cluster_size)


def central_width(scenario: Scenario) -> int:
    seen = scenario.extensions.seen_at("central")
    return scenario.n_users * (1 + scenario.has_arrivals + len(seen)) + 1


def central_space(scenario: Scenario) -> Box:
    return Box(-1, 1, (central_width(scenario),), dtype=np.float32)


def central_observations(scenario: Scenario, state: State) -> Features:
    observations = np.empty((len(state.networks), central_width(scenario)), dtype=np.float32)
    _observe_networks(state, passive_unit(scenario), observations.reshape(-1))
    return observations


@long_loop
def observe_networks(state: State, unit: float, out: Features) -> None:
    """Into the flat `out`: each copy's ages, its passive age in `unit`, gains and own state."""
    copies, clusters, size = shape_of(state)
    users, width = clusters * size, len(out) // copies
    has_gains, n_seen = state.networks[0].has_arrivals, state.networks[0].n_seen
    for copy in range(copies):
        ages, row = state.age[copy * users :], out[copy * width :]
        for user in range(users):
            row[user] = ages[user]
        if has_gains:
            packet_ages, gains = state.packet_age[copy * users :], row[users + 1 :]
            for user in range(users):
                gains[user] = ages[user] - packet_ages[user]
    _shape_all(out, size)
    for copy in range(copies):
        passive_age = float(state.networks[copy].passive_age)
        out[copy * width + users] = shaped(passive_age, _PASSIVE_AGE, 0.0, unit)
    for column in range(n_seen):
        for copy in range(copies):
            row = out[(copy + 1) * width - (n_seen - column) * users :]
            for user in range(users):
                value = state.extra[copy * users + user, FIRST_STATE + column]
                row[user] = value / (1 + abs(value))


@long_loop
def _shape_all(counts: Features, unit: int) -> None:
    for place in range(len(counts)):
        counts[place] = shaped(float(counts[place]), _AGE_OR_GAIN, 0.0, float(unit))


@kernel
def _observe_networks(state: State, unit: float, out: Features) -> None:
    observe_networks(state, unit, out)


def could_be_a_controllers(observations: Array, scenario: Scenario) -> bool:
    """False for observations that a wrapper has changed, since ours stand for whole numbers."""
    seen = observations[:, : scenario.n_users * (1 + scenario.has_arrivals) + 1].astype(np.float64)
    units = np.full(seen.shape[1], float(scenario.cluster_size))
    units[scenario.n_users] = passive_unit(scenario)
    ages = np.round(units * (1 + seen) / np.maximum(1 - seen, 1e-9)).clip(min=0)
    return bool(np.allclose(seen, (ages - units) / (ages + units), atol=1e-4))
