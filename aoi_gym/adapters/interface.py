"""The environment that an agent acts in, apart from its scenario."""

import json
from typing import Any, NamedTuple

import numpy as np
from gymnasium import Space

from aoi_gym.envs import single
from aoi_gym.envs.ranked_tasks import RANKED
from aoi_gym.envs.shared_tasks import shared_task
from aoi_gym.envs.task import SETTINGS_TAG, EnvTask
from aoi_gym.model.levels import CENTRAL, NONE, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.actor import Actor, Layout
from aoi_gym.networks.central_program import CentralNetwork
from aoi_gym.networks.user_program import UserNetwork
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.ranking import input_planes, ranked_sizes
from aoi_gym.policies.protocol import Policy
from aoi_gym.support.checks import choice, whole
from aoi_gym.support.errors import InputError

#: In place of an id's name: `vector_env` and `make_sb3_env` at `central`.
CLUSTER_ROWS = "Rows"
#: Users that keep a slot that worked take some rounds of tries to all find one.
_SETTLING_UNITS = 10


class Interface(NamedTuple):
    #: The name in the id.
    name: str
    #: For a controller, it has nothing but the level.
    shown: ObservationSettings
    is_ranked: bool = False

    @classmethod
    def asked_for(cls, name: str, asked: dict[str, Any], may_be_rows: bool) -> "Interface":
        """`asked` holds some of an environment's feedback, history, observation and period."""
        is_central = level_named("feedback", asked.get("feedback", NONE.name)).is_central
        if name == "User" and is_central and may_be_rows and "observation" in asked:
            name = CLUSTER_ROWS
        if name == "User":
            return cls(name, ObservationSettings.from_keywords(**asked))
        level = NONE if name == "Markov" else CENTRAL
        choice(f"feedback for AoI/{name}-v0", asked.get("feedback", level.name), [level.name])
        whole("history", asked.get("history", 0), 0, 0)
        if asked.get("period"):
            raise InputError("period is a hint for users that act on their own")
        allowed = {CLUSTER_ROWS: RANKED, "Scheduler": ("basic", *RANKED)}.get(name, ("basic",))
        kind = choice("observation for a controller", asked.get("observation", "basic"), allowed)
        return cls(name, ObservationSettings(level), kind in RANKED)

    def arguments(self) -> dict[str, Any]:
        """The environment's own."""
        if self.name == "User":
            return self.shown.as_keywords()
        given = {"feedback": CENTRAL.name} if self.name == CLUSTER_ROWS else {}
        return given | ({"observation": "ranked"} if self.is_ranked else {})

    def task(self, scenario: Scenario) -> EnvTask:
        make = shared_task
        if self.name not in ("User", CLUSTER_ROWS):
            make = getattr(single, f"{self.name}Env").task_type
        return make(1, **vars(scenario), **self.arguments())

    def compiled(self, actor: Actor, scenario: Scenario) -> Policy | None:
        """Of a user's or a ranked row's actor. None if its inputs or its outputs do not fit."""
        sizes = actor.layout.inputs, actor.layout.outputs
        if self.name == CLUSTER_ROWS:
            fits = sizes == ranked_sizes(scenario)
            return CentralNetwork(actor, input_planes(scenario)) if fits else None
        features = self.shown.features(scenario)
        if sizes not in ((len(features), 1), (len(features), 2)):
            return None
        settling = _SETTLING_UNITS * user_unit(scenario)
        return UserNetwork(_with_one_logit(actor), features, self.shown, scenario, settling)

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        name = "vector_env" if self.name == CLUSTER_ROWS else f"AoI/{self.name}-v0"
        return f"{name} ({listed})" if listed else name


def _with_one_logit(actor: Actor) -> Actor:
    if actor.layout.outputs == 1:
        return actor
    *hidden, (weights, biases) = actor.layers
    layers = [*hidden, (np.diff(weights), np.diff(biases))]
    return Actor(Layout(actor.layout.inputs, 1), layers, actor.offsets, actor.relu_layers)


def tagged_settings(space: Space[Any] | None) -> dict[str, Any]:
    """What one of our observation spaces says of itself. Empty for any other."""
    settings: dict[str, Any] = json.loads(getattr(space, SETTINGS_TAG, "{}"))
    return {name: value for name, value in settings.items() if value}
