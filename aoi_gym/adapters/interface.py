"""The environment that an agent acts in, apart from its scenario."""

import json
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from aoi_gym.model.levels import CENTRAL, NONE, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.controller_network import ControllerNetwork
from aoi_gym.networks.mlp import Mlp
from aoi_gym.networks.user_network import UserNetwork
from aoi_gym.observations.controls import CHANNEL, RANKED, RANKED_ROWS, SCHEDULE, Controls
from aoi_gym.observations.users import ObservationSettings, user_space
from aoi_gym.policies.protocol import Policy
from aoi_gym.simulators.controllers import controls_kind
from aoi_gym.simulators.simulator import SETTINGS_TAG
from aoi_gym.support.checks import InputError, choice, whole
from aoi_gym.support.upgrades import upgraded_observation

#: In place of an id's name: `vector_env` and `make_sb3_env` at `central`.
CLUSTER_ROWS = "Rows"
CONTROLLERS = {"Channel": CHANNEL, "Scheduler": SCHEDULE, CLUSTER_ROWS: RANKED_ROWS}


class Interface(NamedTuple):
    #: The name in the id.
    name: str
    #: For a controller, it has nothing but the level.
    shown: ObservationSettings
    #: For a controller, that of its `Controls`.
    kind: str = ""

    @classmethod
    def asked_for(cls, name: str, asked: dict[str, Any], may_be_rows: bool) -> "Interface":
        """`asked` holds some of the keywords of `ObservationSettings`."""
        is_central = level_named("feedback", asked.get("feedback", NONE.name)).is_central
        if name == "User" and is_central and may_be_rows and "observation" in asked:
            name = CLUSTER_ROWS
        if name == "User":
            return cls(name, ObservationSettings.from_keywords(**asked))
        level = NONE if name == "Markov" else CENTRAL
        choice(f"feedback for AoI/{name}-v0", asked.get("feedback", level.name), [level.name])
        whole("history", asked.get("history", 0), 0, 0)
        if asked.get("period") or asked.get("hints"):
            raise InputError("period and hints are for users that act on their own")
        kind = controls_kind(CONTROLLERS.get(name, CHANNEL), asked.get("observation", "basic"))
        return cls(name, ObservationSettings(level), kind * (name != "Markov"))

    @property
    def is_ranked(self) -> bool:
        return self.kind in (RANKED, RANKED_ROWS)

    def arguments(self) -> dict[str, Any]:
        """The environment's own."""
        if self.name == "User":
            return self.shown.as_keywords()
        given = {"feedback": CENTRAL.name} if self.name == CLUSTER_ROWS else {}
        return given | ({"observation": "ranked"} if self.is_ranked else {})

    def spaces(self, scenario: Scenario, trained_in: Scenario) -> tuple[Box, Space[Any]]:
        """Of the observation and the action, for an agent that is played in `scenario`."""
        if self.kind:
            controls = Controls.of(self.kind, scenario, trained_in)
            return controls.observation_space, controls.action_space
        if self.name == "Markov":
            return Box(-1, 1, (1,), np.float32), Box(-1, 1, (2,), np.float32)
        return user_space(self.shown, trained_in), Discrete(trained_in.choices + 1)

    def compiled(self, mlp: Mlp, scenario: Scenario, trained_in: Scenario) -> Policy | None:
        """Of a network that gives logits. None if its inputs or its outputs do not fit."""
        if self.kind:
            own = Controls.of(self.kind, scenario, trained_in)
            if own.options == 2 and mlp.outputs == own.actions:  # one logit for each coin
                mlp = mlp.followed_by(np.kron(np.eye(own.actions), [0, 1]))
            fits = (mlp.inputs, mlp.outputs) == (own.width, own.actions * own.options)
            return ControllerNetwork(mlp, self.kind, trained_in) if fits else None
        features = self.shown.features(scenario, trained_in)
        if mlp.inputs != len(features) or mlp.outputs not in (1, 2, trained_in.choices + 1):
            return None
        if (attempts := mlp.outputs - 1) > 0:
            mlp = mlp.followed_by(np.vstack([-np.ones(attempts), np.eye(attempts)]))
        return UserNetwork(mlp, features, self.shown)

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        name = "vector_env" if self.name == CLUSTER_ROWS else f"AoI/{self.name}-v0"
        return f"{name} ({listed})" if listed else name


def tagged_settings(space: Space[Any] | None) -> dict[str, Any]:
    """What one of our observation spaces says of itself. Empty for any other."""
    settings: dict[str, Any] = upgraded_observation(json.loads(getattr(space, SETTINGS_TAG, "{}")))
    return {name: value for name, value in settings.items() if value}
