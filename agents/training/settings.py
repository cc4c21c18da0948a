"""What a training run is asked to do, with defaults that scale with the scenario."""

import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from aoi_gym.agents.forward import MAX_WIDTH
from aoi_gym.agents.kinds import KINDS, MARKOV, MAX_ROLLOUT, Kind, kind_named
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import choice, real, seed_value, whole
from aoi_gym.errors import InputError
from aoi_gym.levels import level_named
from aoi_gym.scenario import Scenario, scenario_flags

CREDITS = ("difference", "team")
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
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """`docs/training.md` explains each field."""

    scenario: Scenario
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

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "kind": kind_named(self.kind).name,
            "seed": seed_value(self.seed),
            "learning_rate": real("learning_rate", self.learning_rate, 0, 1, above=True),
            "gamma": real("gamma", self.gamma, 0, 1, below=True),
            "gae_lambda": real("gae_lambda", self.gae_lambda, 0, 1),
            "entropy": real("entropy", self.entropy, 0, 1),
            "credit": choice("credit", self.credit, CREDITS),
        }
        for name, limits in _WHOLE_LIMITS.items():
            checked[name] = whole(name, getattr(self, name), *limits)
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if not self.learner.is_per_user and (self.history or self.credit != "team"):
            raise InputError(
                f"history and credit apply where single users act, not to {self.kind} training"
            )
        if self.rollout_samples > MAX_ROLLOUT:
            raise InputError(
                f"a rollout must hold at most {MAX_ROLLOUT:,} samples, but copies={self.copies} "
                f"and rollout_steps={self.rollout_steps} give {self.rollout_samples:,}"
            )

    @property
    def learner(self) -> Kind:
        return KINDS[self.kind]

    @property
    def rollout_samples(self) -> int:
        return self.copies * self.learner.rows_per_copy(self.scenario) * self.rollout_steps

    @property
    def rollouts(self) -> int:
        return math.ceil(self.steps / self.rollout_samples)

    def continues(self, saved: "Settings") -> bool:
        return self.steps >= saved.steps and replace(saved, steps=self.steps) == self

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Settings":
        return cls(**{**stored, "scenario": Scenario(**stored["scenario"])})

    def command(self) -> str:
        """The command that repeats this run, less `--out`."""
        defaults = make_settings(self.scenario, self.kind, history=self.history)
        changed = [
            f"--{name.replace('_', '-')} {getattr(self, name)}"
            for name in OVERRIDES
            if getattr(self, name) != (0 if name == "history" else getattr(defaults, name))
        ]
        scenario = scenario_flags(self.scenario)
        return " ".join(
            ["aoi-gym train", scenario, self.learner.flag, *changed, f"--seed {self.seed}"]
        )


OVERRIDES = tuple(f.name for f in fields(Settings) if f.name not in ("scenario", "kind", "seed"))


def make_settings(scenario: Scenario, kind: str, seed: int = 0, **overrides: Any) -> Settings:
    """The defaults for this scenario, with every override that is not None put in."""
    given = _given(overrides)
    defaults = kind_named(kind).defaults(scenario, bool(given.get("history")))
    return Settings(scenario=scenario, kind=kind, seed=seed, **{**defaults, **given})


def requested_settings(
    saved: Settings | None,
    scenario_fields: dict[str, Any],
    feedback: str | None,
    markov: bool,
    seed: int | None,
    overrides: dict[str, Any],
) -> Settings:
    """What was given, completed from the saved run if there is one, or else from the defaults."""
    kind = None if feedback is None else level_named("feedback", feedback).name
    if markov and kind not in (None, MARKOV.level.name):
        raise InputError(f"markov training has feedback none, got feedback {kind!r}")
    kind = MARKOV.name if markov else kind
    if saved is None:
        seed = 0 if seed is None else seed
        return make_settings(Scenario(**scenario_fields), kind or "none", seed, **overrides)
    scenario, seed = (
        replace(saved.scenario, **scenario_fields),
        saved.seed if seed is None else seed,
    )
    return replace(
        saved, scenario=scenario, kind=kind or saved.kind, seed=seed, **_given(overrides)
    )


def _given(overrides: dict[str, Any]) -> dict[str, Any]:
    named = {choice("setting", name, OVERRIDES): value for name, value in overrides.items()}
    return {name: value for name, value in named.items() if value is not None}
