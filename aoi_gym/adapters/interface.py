"""The environment that an agent acts in, apart from its scenario."""

import json
from typing import Any, NamedTuple

from gymnasium import Space

from aoi_gym.envs import single
from aoi_gym.envs.ranked_tasks import RANKED
from aoi_gym.envs.shared_tasks import shared_task
from aoi_gym.envs.task import SETTINGS_TAG, EnvTask
from aoi_gym.model.levels import CENTRAL, NONE, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.support.checks import choice, whole
from aoi_gym.support.errors import InputError

#: In place of an id's name: `vector_env` and `make_sb3_env` at `central`.
CLUSTER_ROWS = "Rows"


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

    def __str__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self.arguments().items())
        name = "vector_env" if self.name == CLUSTER_ROWS else f"AoI/{self.name}-v0"
        return f"{name} ({listed})" if listed else name


def tagged_settings(space: Space[Any] | None) -> dict[str, Any]:
    """What one of our observation spaces says of itself. Empty for any other."""
    settings: dict[str, Any] = json.loads(getattr(space, SETTINGS_TAG, "{}"))
    return {name: value for name, value in settings.items() if value}
