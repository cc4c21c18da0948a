"""The environment that an agent acts in, apart from its scenario."""

import json
from typing import Any, NamedTuple

from gymnasium import Space

from aoi_gym.envs import single
from aoi_gym.envs.shared_tasks import shared_task
from aoi_gym.envs.task import SETTINGS_TAG, EnvTask
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import Scenario
from aoi_gym.observations.feature_lists import ObservationSettings

#: In place of an id's name: `vector_env` and `make_sb3_env` at `central`.
CLUSTER_ROWS = "Rows"


class Interface(NamedTuple):
    name: str
    feedback: str
    history: int = 0
    observation: str = "basic"
    period: float = 0.0

    @property
    def shown(self) -> ObservationSettings:
        """Where users act."""
        return ObservationSettings(
            LEVELS[self.feedback], self.history, self.observation, self.period
        )

    @property
    def is_ranked(self) -> bool:
        return self.observation == "ranked"

    def arguments(self) -> dict[str, Any]:
        """The environment's own, less those at their defaults."""
        given: dict[str, Any] = {}
        if self.name == "User":
            given = {"feedback": self.feedback, "history": self.history}
        if self.name == CLUSTER_ROWS:
            given = {"feedback": self.feedback}
        if self.observation != "basic":
            given["observation"] = self.observation
        if self.period:
            given["period"] = self.period
        return given

    def task(self, scenario: Scenario, copies: int = 1, **more: Any) -> EnvTask:
        make = shared_task
        if self.name not in ("User", CLUSTER_ROWS):
            make = getattr(single, f"{self.name}Env").task_type
        return make(copies, **vars(scenario), **self.arguments(), **more)

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        name = "vector_env" if self.name == CLUSTER_ROWS else f"AoI/{self.name}-v0"
        return f"{name} ({listed})" if listed else name


def tagged_settings(space: Space[Any] | None) -> dict[str, Any]:
    """What one of our observation spaces says of itself. Empty for any other."""
    settings: dict[str, Any] = json.loads(getattr(space, SETTINGS_TAG, "{}"))
    return settings
