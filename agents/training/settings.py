"""What a training run is asked to do, with defaults that scale with the scenario."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from aoi_gym.agents.kinds import KINDS, MARKOV, MAX_ROLLOUT, Kind, kind_named
from aoi_gym.agents.policy_config import PolicyConfig, first_observation, period_or_zero
from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.model.levels import CENTRAL, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.starts import STARTS
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.networks.forward import MAX_WIDTH
from aoi_gym.support.checks import choice, real, seed_value, whole
from aoi_gym.support.errors import InputError

#: The environments' `reward` that each credit stands for.
REWARDS = {"difference": "own", "team": "scaled"}
CREDITS = tuple(REWARDS)
_WHOLE_LIMITS = {
    "history": (0, MAX_HISTORY),
    "steps": (1, 10**12),
    "copies": (1, 100_000),
    "rollout_steps": (2, 100_000),
    "batch_size": (2, MAX_ROLLOUT),
    "epochs": (1, 100),
    "width": (1, MAX_WIDTH),
    "restart_every": (0, 100_000),
    "validations": (1, 10_000),
    "starts": (1, 100),
    "patience": (0, 10_000),
}
_FLAGS = {"episode_starts": "starts", "starts": "learners"}
#: How a run of format version 1 was trained.
_BEFORE_VERSION_2: dict[str, Any] = {"pace": 0.0, "starts": 1, "patience": 0}
_BEFORE_VERSION_5: dict[str, Any] = {"search": 0.0}


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """`docs/training.md` explains each field."""

    scenarios: ScenarioRange
    kind: str
    seed: int
    history: int
    steps: int
    copies: int
    rollout_steps: int
    batch_size: int
    epochs: int
    learning_rate: float
    gamma: float
    gae_lambda: float
    entropy: float
    width: int
    credit: str
    restart_every: int
    validations: int
    period: float
    #: How many learners race. The flag is `--learners`.
    starts: int
    patience: int
    observation: str
    episode_starts: str
    search: float

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "kind": kind_named(self.kind).name,
            "seed": seed_value(self.seed),
            "learning_rate": real("learning_rate", self.learning_rate, 0, 1, above=True),
            "gamma": real("gamma", self.gamma, 0, 1, below=True),
            "gae_lambda": real("gae_lambda", self.gae_lambda, 0, 1),
            "entropy": real("entropy", self.entropy, 0, 1),
            "search": real("search", self.search, 0, 10**6),
            "credit": choice("credit", self.credit, CREDITS),
            "period": period_or_zero(self.period),
            "observation": choice("observation", self.observation, self.learner.observations),
            "episode_starts": choice("starts", self.episode_starts, STARTS),
        }
        for name, limits in _WHOLE_LIMITS.items():
            checked[name] = whole(_FLAGS.get(name, name), getattr(self, name), *limits)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.learner is MARKOV and (self.credit != "team" or self.episode_starts != "random"):
            raise InputError("reward, credit and mixed starts do not apply to markov training")
        if not self.learner.is_per_user and (self.history or self.period or self.scenarios.ranges):
            raise InputError(
                "history, period and ranges apply where single users act, "
                f"not to {self.kind} training"
            )
        if self.search and (self.scenarios.ranges or not self.has_shortcut):
            raise InputError("search needs one scenario, feedback ack or sense, and a memory")
        if self.scenarios.ranges and not self.period and self.observation != "memory":
            raise InputError("training across ranges needs a period above 0, or observation memory")
        _ = self.config  # which checks that the observation and the period go together
        if self.rollout_samples > MAX_ROLLOUT:
            raise InputError(
                f"a rollout must hold at most {MAX_ROLLOUT:,} samples, but copies={self.copies} "
                f"and rollout_steps={self.rollout_steps} give {self.rollout_samples:,}"
            )

    @property
    def scenario(self) -> Scenario:
        return self.scenarios.low

    @property
    def config(self) -> PolicyConfig:
        observation = self.observation if self.learner.is_per_user else "basic"
        level = self.learner.level
        return PolicyConfig(self.scenarios, level, self.history, self.period, 0.0, observation)

    @property
    def has_shortcut(self) -> bool:
        """Whether its users have anything to agree on, which the shortcut's weights are for."""
        if not (self.learner.is_per_user and self.learner.level.hears_channel):
            return False
        return self.config.shown(self.scenario).needs_memory

    @property
    def environment(self) -> dict[str, Any]:
        """The public settings of the environments that it trains in, less the scenario."""
        starts = "mixed" if self.restart_every else self.episode_starts
        return {"reward": REWARDS[self.credit], "starts": starts}

    @property
    def learner(self) -> Kind:
        return KINDS[self.kind]

    @property
    def rollout_samples(self) -> int:
        return self.copies * self.learner.rows_per_copy(self.scenarios) * self.rollout_steps

    @property
    def rollouts(self) -> int:
        return math.ceil(self.steps / self.rollout_samples)

    def continues(self, saved: "TrainingSettings") -> bool:
        return self.steps >= saved.steps and replace(saved, steps=self.steps) == self

    def to_dict(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name != "scenarios"}
        others["pace"] = others.pop("period")  # its name in files
        return self.scenarios.to_dict() | others

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "TrainingSettings":
        others = _BEFORE_VERSION_2 | _BEFORE_VERSION_5 | stored
        if "observation" not in others:  # before version 4
            others |= {"observation": first_observation(others["pace"]), "episode_starts": "random"}
            if others["kind"] == CENTRAL.name:
                others |= {"observation": "ranked", "credit": "difference"}
        others["period"] = others.pop("pace")
        return cls(scenarios=ScenarioRange.taken_from(others), **others)

    def command(self) -> str:
        """The command that repeats this run, less `--out`."""
        defaults = make_settings(self.scenarios, self.kind)
        changed = [
            f"--{_FLAGS.get(name, name).replace('_', '-')} {getattr(self, name)}"
            for name in OVERRIDES
            if getattr(self, name) != getattr(defaults, name)
        ]
        return " ".join(
            [
                "aoi-gym train",
                self.scenarios.flags(),
                self.learner.flag,
                *changed,
                f"--seed {self.seed}",
            ]
        )


OVERRIDES = tuple(
    f.name for f in fields(TrainingSettings) if f.name not in ("scenarios", "kind", "seed")
)


def make_settings(
    where: Scenario | ScenarioRange, kind: str, seed: int = 0, **overrides: Any
) -> TrainingSettings:
    """The defaults for these scenarios, with every override that is not None put in."""
    scenarios = where if isinstance(where, ScenarioRange) else ScenarioRange(where, where)
    given = _given(overrides)
    chosen = kind_named(kind).defaults(scenarios) | given
    if "observation" not in given and chosen["observation"] == "periodic":
        chosen["observation"] = first_observation(chosen["period"])
    if "period" not in given and given.get("observation", "periodic") != "periodic":
        chosen["period"] = 0.0  # a hint only if it is asked for
    if "search" not in given and chosen["observation"] == "basic":
        chosen["search"] = 0.0
    return TrainingSettings(scenarios=scenarios, kind=kind, seed=seed, **chosen)


def requested_settings(
    saved: TrainingSettings | None,
    ends: tuple[dict[str, Any], dict[str, Any]],
    feedback: str | None,
    markov: bool,
    seed: int | None,
    overrides: dict[str, Any],
) -> TrainingSettings:
    """What was given, completed from the saved run if there is one, or else from the defaults.

    `ends` has the scenario's fields that were given, at the low and at the high end of their range.
    """
    kind = None if feedback is None else level_named("feedback", feedback).name
    if markov and kind not in (None, MARKOV.level.name):
        raise InputError(f"markov training has feedback none, got feedback {kind!r}")
    kind = MARKOV.name if markov else kind
    if saved is None:
        seed = 0 if seed is None else seed
        scenarios = ScenarioRange(*(Scenario(**end) for end in ends))
        return make_settings(scenarios, kind or "none", seed, **overrides)
    scenarios = ScenarioRange(
        replace(saved.scenarios.low, **ends[0]), replace(saved.scenarios.high, **ends[1])
    )
    seed = saved.seed if seed is None else seed
    return replace(
        saved, scenarios=scenarios, kind=kind or saved.kind, seed=seed, **_given(overrides)
    )


def _given(overrides: dict[str, Any]) -> dict[str, Any]:
    """By the names of the fields, where the environments have other names for them."""
    given: dict[str, Any] = {}
    for name, value in overrides.items():
        name = choice("setting", name, (*OVERRIDES, "reward", "pace", "learners"))
        if value is None:
            continue
        if name == "reward":
            credits = {reward: credit for credit, reward in REWARDS.items()}
            name, value = "credit", credits[choice("reward for training", value, credits)]
        elif name == "pace":
            name = "period"
        elif name == "learners":
            name = "starts"
        elif name == "starts" and isinstance(value, str):
            name = "episode_starts"
        if given.setdefault(name, value) != value:
            raise InputError(f"{name} is given twice, as {given[name]!r} and as {value!r}")
    return given
