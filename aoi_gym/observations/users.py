"""A user's observation, as a list of features in units that grow with the scenario."""

import functools
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, knowledge, shape_of
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.feature_lists import ObservationSettings, basic_names
from aoi_gym.observations.features import (
    CLIP_UNITS,
    EXTRAS,
    FEATURES,
    LARGEST,
    LINEAR,
    QUANTITIES,
    Feature,
    make_features,
    recipe_for,
)
from aoi_gym.observations.memory import (
    MEMORY,
    SATURATED_LOAD,
    look,
    shortest_own_period,
    usual_load,
)
from aoi_gym.support.arrays import Array, Features, Floats


def user_recipe(
    features: Sequence[Feature], settings: ObservationSettings, scenario: Scenario
) -> Any:
    """An array of one RECIPE, with all that `look` needs too."""
    unit = user_unit(scenario)
    recipe = recipe_for(features, settings.level, unit, settings.period)
    if settings.needs_memory:
        recipe["period"] = settings.period or unit
        recipe["load"] = usual_load(scenario) if "heard" in settings.level.knows else 0
    if settings.observation == "open":
        recipe["is_open"], recipe["period"] = True, 1  # which none of its features reads
        recipe["load"] = SATURATED_LOAD * ("heard" in settings.level.knows)
        recipe["shortest_period"] = shortest_own_period(scenario)
    return recipe


class UserObservation:
    def __init__(self, scenario: Scenario, settings: ObservationSettings) -> None:
        self.settings, self.names = settings, settings.feature_names(scenario)
        self.features = settings.features(scenario)
        self.recipe = user_recipe(self.features, settings, scenario)
        self._basic_names = basic_names(scenario, settings.history)

    def space(self) -> Box:
        low, high = np.full((2, len(self.names)), [[-LARGEST], [LARGEST]], np.float32)
        for column, name in enumerate(self.names):
            if name in self._basic_names:
                low[column] = -1
                high[column] = CLIP_UNITS - 1 if FEATURES[name].form == LINEAR else 1
        return Box(low, high, dtype=np.float32)

    def new_memory(self, rows: int) -> Floats:
        return np.zeros((rows, MEMORY.itemsize // 8 if self.settings.needs_memory else 0))

    def of_state(self, state: State, memory: Floats) -> Features:
        """A row for each of `new_memory`'s, as `observe_users` chooses them.

        A memory must be shown every slot, and may be shown one again.
        """
        observations = np.empty((len(memory), len(self.names)), np.float32)
        _observe_users(state, self.recipe, memory, observations)
        return observations


def of_columns(
    features: Sequence[Feature],
    shown: ObservationSettings,
    scenario: Scenario,
    known: dict[str, Any],
) -> Features:
    """From the fields of a `View`, with a row for each user. For features that need no memory."""
    recipe = _kept_recipe(tuple(features), shown, scenario)
    quantities = np.zeros((len(known["since_attempt"]), len(QUANTITIES)))
    if "gaps" in known:
        known = known | {f"gap{place}": column for place, column in enumerate(known["gaps"].T)}
    seen = scenario.extensions.seen_at(shown.level.name)
    known = known | {EXTRAS[FIRST_STATE + at]: known[name] for at, name in enumerate(seen)}
    for feature, place in zip(features, recipe["quantity"][0], strict=False):
        quantities[:, place] = known[feature.quantity]
    observations = np.empty((len(quantities), len(features)), np.float32)
    _observe_rows(recipe, quantities, observations)
    return observations


_kept_recipe = functools.lru_cache(maxsize=64)(user_recipe)


@kernel
def _observe_users(state: State, recipes: Any, memory: Floats, observations: Features) -> None:
    observe_users(state, recipes, memory, observations)


@helper
def observe_users(state: State, recipes: Any, memory: Floats, observations: Features) -> None:
    """The first users of each cluster, or the first of each copy if it has only one row."""
    (copies, clusters, size), recipe = shape_of(state), recipes[0]
    shown_clusters = 1 if len(observations) == copies else clusters
    shown_users = len(observations) // (copies * shown_clusters)
    row = 0
    for copy in range(copies):
        network = state.networks[copy]
        for cluster in range(copy * clusters, copy * clusters + shown_clusters):
            for user in range(cluster * size, cluster * size + shown_users):
                if state.age[user]:
                    look(knowledge(state, copy, cluster, user), network, memory[row], recipe)
                    make_features(recipe, recipe.quantities, observations[row])
                else:
                    for column in range(recipe.count):
                        observations[row, column] = 0
                row += 1


@kernel
def _observe_rows(recipes: Any, quantities: Floats, observations: Features) -> None:
    for row in range(len(quantities)):
        make_features(recipes[0], quantities[row], observations[row])


def could_be_a_users(observations: Array, kind: str) -> bool:
    """The two forms of k that begin an observation must agree, whatever their unit."""
    first, second = observations[observations.any(axis=1), :2].astype(np.float64).T
    if kind == "open":  # it has one form, which must stand for a whole number
        counts = np.sinh(first - FEATURES["since_attempt_log"].shift)
        return bool(np.allclose(counts, np.round(counts), rtol=1e-4))
    if kind != "periodic":
        return bool(np.allclose(second, (2 * first + 1) / (2 * first + 3), atol=1e-4))
    is_clipped = first == 4
    return bool(np.allclose(second[~is_clipped], (4 * first / (first + 4))[~is_clipped], atol=1e-4))
