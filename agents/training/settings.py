"""What a training run is asked to do, with defaults that scale with the scenario."""

import math
from dataclasses import dataclass, fields, replace
from typing import Any

from aoi_gym.learned.policy_config import (
    PolicyConfig,
    ScenarioRange,
    delivery_gap,
    period_or_zero,
    starting_probability,
)
from aoi_gym.learned.policy_file import KINDS
from aoi_gym.model.channel import STARTS
from aoi_gym.model.levels import Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.model.timescales import first_period
from aoi_gym.networks.mlp import MAX_WIDTH
from aoi_gym.observations.users import OBSERVATIONS
from aoi_gym.simulators.settings import learning_defaults
from aoi_gym.suite import recipe
from aoi_gym.support.checks import InputError, choice, real, seed_value, whole

MAX_ROLLOUT = 20_000_000
#: The kinds in which one controller acts. Stock PPO learns those.
STOCK_KINDS = ("central", "markov")
#: Across ranges, a copy is one drawn scenario, repeated until it has about this many users.
_USERS_OF_A_DRAW = 128
#: In a cluster of a fixed size. They take about a minute.
_SEARCH_DECISIONS = 3e8
_COMMON = {"history": 0, "entropy": 0.0, "validations": 20, "period": 0.0, "hints": False}
_COMMON |= {"learners": 1, "patience": 4, "search": 0.0, "width": 32}
_MARKOV = {"steps": 100_000, "copies": 128, "rollout_steps": 8, "batch_size": 512, "epochs": 4}
_MARKOV |= {"width": 8, "patience": 0}


def rows_per_copy(kind: str, scenarios: ScenarioRange) -> int:
    if kind in STOCK_KINDS:
        return 1 if kind == "markov" else scenarios.low.n_clusters + 1
    return _USERS_OF_A_DRAW if scenarios.ranges else scenarios.low.n_users


def default_settings(kind: str, scenarios: ScenarioRange) -> dict[str, Any]:
    scenario, level = scenarios.low, KINDS[kind]
    if kind == "markov":
        plain = {"reward": "scaled", "observation": "basic", "starts": "random"}
        return _COMMON | _MARKOV | plain | {"learning_rate": 0.01, "gamma": 0.0, "gae_lambda": 0.0}
    if kind != "central":
        return _COMMON | learning_defaults(scenario, level) | _for_users(kind, scenarios)
    ppo = recipe.ppo_settings(scenario, level)
    return {
        **_COMMON,
        **learning_defaults(scenario, level),
        **{name: ppo[name] for name in ("batch_size", "gamma", "gae_lambda")},
        "steps": recipe.ppo_steps(scenario, level),
        "copies": recipe.ppo_num_envs(scenario, level),
        "rollout_steps": ppo["n_steps"],
        "epochs": ppo["n_epochs"],
        "learning_rate": ppo["learning_rate"](1),
        "validations": 10,
    }


def _for_users(kind: str, scenarios: ScenarioRange) -> dict[str, Any]:
    scenario, level = scenarios.low, KINDS[kind]
    rows, gap = rows_per_copy(kind, scenarios), 1 / starting_probability(scenario)
    copies = 32 if scenarios.ranges else math.ceil(896 / rows)
    own: dict[str, Any] = {"batch_size": 4096, "epochs": 1, "learning_rate": 0.003}
    if level.hears_channel:
        gap = gap if scenarios.ranges else max(gap, 7)
        slots, horizon, trace = max(2 * gap, 128), 4 * gap, min(2 * gap, 33)
        rollouts = round(min(max(24 * gap, 450), 1200))
        own |= {"period": float(first_period(scenario)), "validations": 14}
        own |= {"batch_size": round(min(max(40_000 / gap, 1024), 4096))}
        if scenario.smallest and "heard" in level.knows:  # the search finds how to take turns
            own |= {"period": 0.0, "search": 30.0, "learning_rate": 0.001, "validations": 4}
            rollouts = 150
        elif scenario.smallest:
            own |= {"period": 0.0, "learning_rate": 0.012, "batch_size": 8000, "validations": 8}
            copies, slots, rollouts = 2 * copies, 64, 520
        elif "heard" in level.knows:  # a second learner may do better by taking turns
            own |= {"learners": 2, "validations": 17, "hints": True}
            rollouts = max(rollouts, 600)
        if not (scenarios.ranges or scenario.smallest or scenario.choices > 1):
            own["search"] = round(_SEARCH_DECISIONS / (rollouts * copies * rows * slots), 1)
    else:
        # Phases drift too slowly for the critic to follow, so `none` leans on real returns.
        horizon = trace = 2.5 * delivery_gap(scenario)
        slots = 6 * delivery_gap(scenario)
        rollouts = 800 if scenarios.ranges else 240 * min(max(round(gap / 25), 1), 4)
        own |= {"period": round(1.15 * gap, 2), "observation": "periodic", "starts": "random"}
        own |= {"validations": 12}
    if scenarios.ranges:
        own |= {"width": 64, "batch_size": 16384, "learning_rate": 0.001, "patience": 0}
    rollout_steps = max(min(round(slots), 8192, MAX_ROLLOUT // (4 * copies * rows)), 2)
    return own | {
        "steps": rollouts * copies * rows * rollout_steps,
        "copies": copies,
        "rollout_steps": rollout_steps,
        "gamma": round(1 - 1 / horizon, 6),
        "gae_lambda": round(1 - 1 / trace, 6),
    }


_WHOLE_LIMITS = {
    "history": (0, MAX_HISTORY),
    "steps": (1, 10**12),
    "copies": (1, 100_000),
    "rollout_steps": (2, 100_000),
    "batch_size": (2, MAX_ROLLOUT),
    "epochs": (1, 100),
    "width": (1, MAX_WIDTH),
    "validations": (1, 10_000),
    "learners": (1, 100),
    "patience": (0, 10_000),
}
_OBSERVATIONS = {"central": ("ranked", "memory"), "markov": ("basic",)}


@dataclass(frozen=True, kw_only=True)
class TrainingSettings:
    """`aoi-gym train --help` explains each field."""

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
    reward: str
    validations: int
    period: float
    learners: int
    patience: int
    observation: str
    hints: bool
    starts: str
    search: float

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "kind": choice("kind", self.kind, KINDS),
            "seed": seed_value(self.seed),
            "learning_rate": real("learning_rate", self.learning_rate, 0, 1, above=True),
            "gamma": real("gamma", self.gamma, 0, 1, below=True),
            "gae_lambda": real("gae_lambda", self.gae_lambda, 0, 1),
            "entropy": real("entropy", self.entropy, 0, 1),
            "search": real("search", self.search, 0, 10**6),
            "reward": choice("reward for training", self.reward, ("own", "scaled")),
            "period": period_or_zero(self.period),
            "observation": choice(
                "observation", self.observation, _OBSERVATIONS.get(self.kind, OBSERVATIONS)
            ),
            "starts": choice("starts", self.starts, STARTS),
        }
        for name, limits in _WHOLE_LIMITS.items():
            checked[name] = whole(name, getattr(self, name), *limits)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.kind == "markov" and (self.reward != "scaled" or self.starts != "random"):
            raise InputError("the own reward and mixed starts do not apply to markov training")
        if not self.is_per_user and (self.history or self.period or self.scenarios.ranges):
            raise InputError(
                "history, period and ranges apply where single users act, "
                f"not to {self.kind} training"
            )
        if self.search and (self.scenarios.ranges or not self.has_skip):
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
        observation = self.observation if self.is_per_user else "basic"
        hints = self.hints and self.is_per_user
        return PolicyConfig(
            self.scenarios,
            self.level,
            self.history,
            self.period,
            observation=observation,
            hints=hints,
        )

    @property
    def has_skip(self) -> bool:
        """Whether its users have anything to agree on, which a skip connection is for."""
        if not (self.is_per_user and self.level.hears_channel):
            return False
        return self.config.shown(self.scenario).needs_memory

    @property
    def level(self) -> Level:
        return KINDS[self.kind]

    @property
    def is_per_user(self) -> bool:
        return self.kind not in STOCK_KINDS

    @property
    def rollout_samples(self) -> int:
        return self.copies * rows_per_copy(self.kind, self.scenarios) * self.rollout_steps

    @property
    def rollouts(self) -> int:
        return math.ceil(self.steps / self.rollout_samples)

    def continues(self, saved: "TrainingSettings") -> bool:
        return self.steps >= saved.steps and replace(saved, steps=self.steps) == self

    def to_dict(self) -> dict[str, Any]:
        others = {name: value for name, value in vars(self).items() if name != "scenarios"}
        return self.scenarios.to_dict() | others

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "TrainingSettings":
        others = dict(stored)
        return cls(scenarios=ScenarioRange.taken_from(others), **others)

    def command(self) -> str:
        """The command that repeats this run, less `--out`."""
        defaults = make_settings(self.scenarios, self.kind)
        # Another observation has no hint unless the command names it.
        named = ("period", "hints") if self.observation != defaults.observation else ()
        changed = [
            _flag(name, value)
            for name, value in vars(self).items()
            if name in OVERRIDES and (value != getattr(defaults, name) or (name in named and value))
        ]
        return " ".join(
            [
                "aoi-gym train",
                self.scenarios.flags(),
                "--markov" if self.kind == "markov" else f"--feedback {self.kind}",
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
    chosen = default_settings(choice("kind", kind, KINDS), scenarios) | given
    if "observation" not in given and chosen["observation"] == "periodic" and not chosen["period"]:
        chosen["observation"] = "basic"
    if "period" not in given and given.get("observation", "periodic") != "periodic":
        chosen["period"] = 0.0  # a hint only if it is asked for
    if "hints" not in given and "observation" in given:
        chosen["hints"] = False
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
    if markov and kind not in (None, "none"):
        raise InputError(f"markov training has feedback none, got feedback {kind!r}")
    kind = "markov" if markov else kind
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


def _flag(name: str, value: Any) -> str:
    if isinstance(value, bool):
        return f"--{'' if value else 'no-'}{name}"
    return f"--{name.replace('_', '-')} {value}"


def _given(overrides: dict[str, Any]) -> dict[str, Any]:
    return {choice("setting", name, OVERRIDES): x for name, x in overrides.items() if x is not None}
