"""The tasks: each scenario at each level, with its reference."""

from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType
from typing import Any

import gymnasium

from aoi_gym.envs import make_sb3_env, parallel_env
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import Scenario
from aoi_gym.scoring.evaluation import Method
from aoi_gym.suite.protocol import PROTOCOL, VERSION
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import read_json

__all__ = ["REFERENCES_FILE", "TASKS", "VERSION", "Task"]

REFERENCES_FILE = Path(__file__).with_name("references.json")


@dataclass(frozen=True)
class Task:
    """Its environments take the same further settings as the package's others."""

    name: str
    scenario: Scenario
    feedback: str
    #: The F of the best hand-written rule at this level or below, that rule, and F's interval.
    reference: float
    reference_policy: str
    reference_ci95: tuple[float, float]
    method: Method

    def score(self, objective: float) -> float:
        """1 is level with the reference, and higher is better."""
        return float((self.reference / objective) ** (1 / self.scenario.z))

    def make_env(self, **settings: Any) -> gymnasium.Env[Any, Any]:
        """`AoI/Scheduler-v0` at `central`. Below, `AoI/User-v0` among the reference's users."""
        if self._is_central:
            return gymnasium.make("AoI/Scheduler-v0", **self._settings, **settings)
        settings.setdefault("peers", self.reference_policy)
        return gymnasium.make("AoI/User-v0", **self._settings, **settings)

    def make_sb3_env(self, num_envs: int = 32, **settings: Any) -> Any:
        """A row for each user, or at `central` a row of `AoI/Scheduler-v0` for each copy."""
        env_id = "AoI/Scheduler-v0" if self._is_central else None
        return make_sb3_env(env_id, num_envs, **self._settings, **settings)

    def parallel_env(self, **settings: Any) -> Any:
        """Every user as a PettingZoo agent."""
        if self._is_central:
            raise InputError(f"in {self.name} one controller acts for all, so use make_env")
        return parallel_env(**self._settings, **settings)

    @property
    def _is_central(self) -> bool:
        return LEVELS[self.feedback].is_central

    @property
    def _settings(self) -> dict[str, Any]:
        return vars(self.scenario) | ({} if self._is_central else {"feedback": self.feedback})


def _task(name: str, frozen: dict[str, Any]) -> Task:
    level, _, short_name = name.partition("/")
    (scenario, method), (low, high) = PROTOCOL[short_name], frozen["ci95"]
    return Task(name, scenario, level, frozen["objective"], frozen["policy"], (low, high), method)


#: By `level/scenario`.
TASKS = MappingProxyType(
    {
        name: _task(name, frozen)
        for name, frozen in read_json(REFERENCES_FILE, "references", 1)["tasks"].items()
    }
)
