"""The tasks: each scenario at each level, with its reference."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any

import gymnasium

from aoi_gym.envs import make_sb3_env, parallel_env
from aoi_gym.model.levels import LEVELS
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.registry import PolicyLike
from aoi_gym.scoring.evaluation import Method, evaluate_by
from aoi_gym.scoring.result import Result
from aoi_gym.suite.protocol import PROTOCOLS, VERSION
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import read_json

__all__ = ["TASKS", "VERSION", "VERSIONS", "Task"]


@dataclass(frozen=True)
class Task:
    """Its environments take the same further settings as the package's others."""

    name: str
    scenario: Scenario
    feedback: str
    #: The F that scores 1. In suite 2 it is the lower bound, and in suite 1 `reference_policy`'s.
    reference: float
    #: The best rule at this level or below when the version was frozen.
    reference_policy: str
    reference_ci95: tuple[float, float]
    method: Method
    version: int = 1

    @property
    def needs_convergence(self) -> bool:
        """Whether a policy whose F has not converged scores 0, as in suite 1."""
        return self.version == 1

    def score(self, objective: float) -> float:
        """1 is level with the reference, and higher is better."""
        return float((self.reference / objective) ** (1 / self.scenario.z))

    def evaluate(self, policy: PolicyLike, seed: int = 0) -> Result:
        """Score a policy on this task alone."""
        return evaluate_by(replace(self.method, seed=seed), policy, self.scenario)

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


def references_file(version: int) -> Path:
    return Path(__file__).with_name(
        "references.json" if version == 1 else f"references-{version}.json"
    )


def _tasks_of(version: int) -> Mapping[str, Task]:
    tasks = {}
    for name, frozen in read_json(references_file(version), "references", 1)["tasks"].items():
        level, _, scenario_name = name.partition("/")
        scenario, method = PROTOCOLS[version][scenario_name]
        reference, (low, high) = frozen["objective"], frozen["ci95"]
        tasks[name] = Task(
            name, scenario, level, reference, frozen["policy"], (low, high), method, version
        )
    return MappingProxyType(tasks)


#: Each version's tasks, by `level/scenario`.
VERSIONS = MappingProxyType({version: _tasks_of(version) for version in PROTOCOLS})
#: The tasks of suite 1.
TASKS = VERSIONS[VERSION]
