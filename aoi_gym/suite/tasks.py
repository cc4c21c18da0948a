"""The tasks: each scenario at each level, with its reference."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from types import MappingProxyType
from typing import Any, Unpack

import gymnasium

from aoi_gym.catalog.built_in import leading_rules
from aoi_gym.catalog.names import PolicyLike, find_policy
from aoi_gym.envs.vector import ChannelVectorEnv
from aoi_gym.envs.views import TEAM
from aoi_gym.model.channel import EPISODE_UNITS
from aoi_gym.model.levels import ACK, LEVELS, SENSE, Level, level_named
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.scoring.method import Method
from aoi_gym.scoring.reference import time_unit, usual_cost
from aoi_gym.scoring.result import Result
from aoi_gym.simulators.imitators import IMITATORS
from aoi_gym.suite.protocol import (
    HELD_OUT,
    OPEN,
    PROTOCOLS,
    VERSION,
    Version,
    held_out,
    protocol_of,
)
from aoi_gym.suite.recipe import learning_settings, ppo_num_envs, ppo_settings, ppo_steps
from aoi_gym.support.checks import InputError, UnknownArgumentError, require_extra, whole
from aoi_gym.support.files import PathLike, as_path, writable_folder
from aoi_gym.support.formats import read_json
from aoi_gym.support.settings import LearningSettings
from aoi_gym.theory.bound import lower_bound

_RULE_FOR_ANY_SCENARIO = {
    "none": "wait-and-go",
    "ack": "threshold-aloha",
    "sense": "thinning",
    "central": "max-weight",
}


@dataclass(frozen=True)
class Task:
    """A scenario at a feedback level, with a fixed way to score it. Get one from `task`.

    A copy with another scenario or level, made by `dataclasses.replace`, gets a name, a reference,
    a rule and a warm-up for that problem, unless they are given too.

    Attributes:
        name: The level and the scenario, such as "ack/lossy".
        scenario: The network and its cost.
        feedback: The feedback level.
        reference: The F that scores 1. In suite 2 it is the lower bound, and in the open track the
            F of the best controller.
        reference_policy: The best rule at this level or below, when the version was frozen.
        reference_ci95: The 95% interval of `reference`.
        method: The `runs`, `slots` and `warmup` that it is scored with.
        version: The suite's version: 2 or "open".

    Examples:
        >>> from aoi_gym import suite
        >>> task = suite.task("ack/paper")
        >>> round(task.score(task.evaluate("sticky-slot").objective), 1)
        0.7
    """

    name: str
    scenario: Scenario
    feedback: str
    reference: float
    reference_policy: str
    reference_ci95: tuple[float, float]
    method: Method
    version: Version = VERSION
    #: Its fields as they were when it was made, which `dataclasses.replace` hands on to a copy.
    _made_with: dict[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        before = self._made_with
        kept = {name for name, value in before.items() if getattr(self, name) == value}
        if before and not {"scenario", "feedback"} <= kept:
            for name, value in self._for_its_own_problem().items():
                if name in kept:
                    object.__setattr__(self, name, value)
        if "reference_ci95" in kept and self.reference != before["reference"]:
            object.__setattr__(self, "reference_ci95", (self.reference, self.reference))
        now = {name: value for name, value in vars(self).items() if name != "_made_with"}
        object.__setattr__(self, "_made_with", now)

    def _for_its_own_problem(self) -> dict[str, Any]:
        scenario, level = checked_scenario(self.scenario), level_named("feedback", self.feedback)
        return {
            "name": f"{level.name}/{scenario.slug()}",
            "reference": lower_bound(scenario) or usual_cost(scenario),
            "reference_policy": _RULE_FOR_ANY_SCENARIO[level.name],
            "method": replace(self.method, warmup=None),
        }

    @property
    def is_held_out(self) -> bool:
        """Whether it has no environments, and is played by the policy for `shifting`."""
        return self.version == OPEN and self.name.partition("/")[2] in HELD_OUT

    def score(self, objective: float) -> float:
        """Turn a cost into this task's score.

        Args:
            objective: F.

        Returns:
            (reference / F)^(1/z). Higher is better, and in suite 2 it lies between 0 and 1.
        """
        return float((self.reference / objective) ** (1 / self.scenario.z)) if objective else 1.0

    def evaluate(self, policy: PolicyLike, seed: int = 0) -> Result:
        """Measure a policy's cost by this task's method.

        Args:
            policy: Any policy, as for `aoi_gym.evaluate`.
            seed: The suite uses 0. Use another to choose settings or checkpoints.

        Returns:
            The result, whose `objective` goes to `score`.
        """
        named = find_policy(policy)
        if self.is_held_out:
            named = held_out(named, self.name)
        return replace(self.method, seed=seed).evaluate(named, self.scenario)

    @property
    def learning_settings(self) -> dict[str, Any]:
        """What its environments have unless told otherwise. `period` and `hints` are hints."""
        return learning_settings(self.scenario, self._level)

    @property
    def ppo_settings(self) -> dict[str, Any]:
        """Keywords for stable-baselines3's `PPO`, on `make_sb3_env()`."""
        return ppo_settings(self.scenario, self._level)

    @property
    def ppo_steps(self) -> int:
        """The steps that `ppo_settings` are meant for."""
        return ppo_steps(self.scenario, self._level)

    def callback(self, best: PathLike | None = None, checks: int = 10) -> Any:
        """Make a stable-baselines3 callback that evaluates the model as it learns.

        It logs "F/agent", "F/analytic" and "F/best_rule" to the model's logger, and so to
        TensorBoard. Its runs are short, and on a seed that the suite does not use.

        Args:
            best: The zip file that keeps the model with the least F so far. A model that is there
                already is evaluated first, and stays unless it is beaten.
            checks: How many times to evaluate it in one `learn`.

        Returns:
            The callback. Its `history` has the steps and F of each check.
        """
        require_extra("train", "stable_baselines3")
        from aoi_gym.suite.callback import ScoreCallback

        file = None if best is None else as_path("best", best)
        if file:
            file = writable_folder(file.parent) / f"{file.name.removesuffix('.zip')}.zip"
        rule = self.reference_policy
        if rule in _RULE_FOR_ANY_SCENARIO.values():
            rule = best_rule(self)[0]
        score = functools.partial(evaluate_briefly, self)
        return ScoreCallback(score, rule, file, whole("checks", checks, 1, 10**6))

    def make_env(self, **settings: Unpack[LearningSettings]) -> gymnasium.Env[Any, Any]:
        """Make a Gymnasium environment for this task.

        Args:
            **settings: Further arguments of the environment. They replace `learning_settings`.

        Returns:
            `AoI/Scheduler-v0` at `central`, and otherwise `AoI/User-v0`. Its peers follow
                `reference_policy` at `none`, and with feedback they imitate the learner.
        """
        kind, arguments = self._lone_arguments(dict(settings))
        return gymnasium.make(f"AoI/{kind}-v0", **self._with_episodes(arguments))

    def _lone_arguments(self, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        """The name in the id of `make_env`'s environment, and all its arguments."""
        if self._level.is_central:
            return "Scheduler", self._settings(given)
        peers = IMITATORS if self._level.hears_channel else self.reference_policy
        return "User", {"feedback": self.feedback, "peers": peers} | self._settings(given)

    def _team_arguments(self, given: dict[str, Any]) -> tuple[str, dict[str, Any]]:
        """The same for `make_sb3_env`."""
        settings = self._settings(given)
        if self._level.is_central and settings["observation"] == "basic":
            return "Scheduler", settings
        return TEAM, settings | {"feedback": self.feedback}

    def make_sb3_env(
        self,
        num_envs: int | None = None,
        seed: int | None = None,
        **settings: Unpack[LearningSettings],
    ) -> Any:
        """Make a stable-baselines3 environment for this task.

        Args:
            num_envs: The number of copies of the channel. The default suits `ppo_settings`.
            seed: Copy i is seeded with `seed` + i.
            **settings: Further arguments of the environment. They replace `learning_settings`.

        Returns:
            An environment with the rows of `vector_env`. With the basic observation at `central`,
                it has a row of `AoI/Scheduler-v0` for each copy.
        """
        require_extra("train", "stable_baselines3")
        from aoi_gym.envs.sb3 import make_vec_env

        name, own = self._team_arguments(dict(settings))
        return make_vec_env(name, self._num_envs(num_envs), seed, own)

    def vector_env(self, num_envs: int | None = None, **settings: Unpack[LearningSettings]) -> Any:
        """Make a Gymnasium vector environment for this task.

        Args:
            num_envs: The number of copies of the channel. The default suits `ppo_settings`.
            **settings: Further arguments of the environment. They replace `learning_settings`.

        Returns:
            An environment with a row for each user, or at `central` C + 1 rows for each copy.
        """
        name, own = self._team_arguments({"max_episode_steps": None, **settings})
        return ChannelVectorEnv(name, self._num_envs(num_envs), **own)

    def parallel_env(self, **settings: Unpack[LearningSettings]) -> Any:
        """Make a PettingZoo environment for this task.

        Args:
            **settings: Further arguments of the environment. They replace `learning_settings`.

        Returns:
            An environment in which every user is an agent.

        Raises:
            InputError: At `central`, where one controller acts for all.
        """
        if self._level.is_central:
            raise InputError(f"in {self.name} one controller acts for all, so use make_env")
        require_extra("marl", "pettingzoo")
        from aoi_gym.envs.parallel import ChannelParallelEnv

        return ChannelParallelEnv(**self._team_arguments(dict(settings))[1])

    @property
    def _level(self) -> Level:
        return LEVELS[self.feedback]

    def _num_envs(self, given: int | None) -> int:
        if given is not None:
            return given
        return ppo_num_envs(self.scenario, self._level)

    def _settings(self, given: dict[str, Any]) -> dict[str, Any]:
        if self.is_held_out:
            raise InputError(
                f"{self.name} is held out, so it has no environments. Train in "
                f"{self.feedback}/shifting, whose policy plays it"
            )
        if fields := [name for name in given if name in (*vars(self.scenario), "scenario")]:
            raise UnknownArgumentError(
                f"the task {self.name} fixes its scenario, so it takes no {fields[0]}. For "
                "another scenario, use aoi_gym.suite.task(scenario, feedback)"
            )
        usual = self.learning_settings
        if given.get("observation") == "open":
            usual.pop("period", None)
        if "observation" in given:
            usual.pop("hints", None)
        if given.get("observation") == "basic" and self._level.is_central:
            usual.pop("reward", None)  # a controller's own reward needs the ranking
        return {"scenario": self.scenario} | usual | given

    def _with_episodes(self, settings: dict[str, Any]) -> dict[str, Any]:
        """As long as in the vector environments."""
        if settings.get("starts") == "mixed":
            settings.setdefault("max_episode_steps", EPISODE_UNITS * time_unit(self.scenario))
        return settings


def evaluate_briefly(task: Task, policy: PolicyLike) -> Result:
    """On a seed that the suite does not use."""
    method = replace(
        task.method,
        runs=max((task.method.runs or 0) // 8, 8),
        slots=(task.method.slots or 24_000) // 2,
    )
    return replace(task, method=method).evaluate(policy, seed=1)


def best_rule(task: Task) -> tuple[str, Result]:
    """Of the leading ones that its level allows, each tuned and briefly scored."""
    levels = [ACK, SENSE] if task.feedback == SENSE.name else [LEVELS[task.feedback]]
    names = [name for level in levels for name in leading_rules(task.scenario, level)]
    results = {name: evaluate_briefly(task, name) for name in names}
    return min(results.items(), key=lambda item: (not item[1].converged, item[1].objective))


def _tasks_of(version: Version) -> Mapping[str, Task]:
    tasks = {}
    for name, frozen in read_json(
        Path(__file__).with_name(f"references-{version}.json"), "references"
    )["tasks"].items():
        level, (scenario, method) = name.partition("/")[0], protocol_of(version, name)
        reference, (low, high) = frozen["objective"], frozen["ci95"]
        tasks[name] = Task(
            name, scenario, level, reference, frozen["policy"], (low, high), method, version
        )
    return MappingProxyType(tasks)


#: Each version's tasks, by `level/scenario`.
VERSIONS = MappingProxyType({version: _tasks_of(version) for version in PROTOCOLS})
#: The tasks of suite 2.
TASKS = VERSIONS[VERSION]
