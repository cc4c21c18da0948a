"""What a training run is asked to do, with defaults that scale with the scenario."""

import functools
import math
from dataclasses import asdict, dataclass, fields, replace
from typing import Any

from aoi_gym.agents.actor import LEVEL_OF_KIND
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import choice, real, seed_value, whole
from aoi_gym.errors import InputError
from aoi_gym.scenario import FEEDBACK_LEVELS, Scenario, scenario_flags
from aoi_gym.theory.optimum import aloha_optimum

CREDITS = ("difference", "team")
MAX_ROLLOUT = 20_000_000
_WHOLE_LIMITS = {
    "history": (0, MAX_HISTORY),
    "steps": (1, 10**12),
    "copies": (1, 100_000),
    "rollout_steps": (2, 100_000),
    "batch_size": (2, MAX_ROLLOUT),
    "epochs": (1, 100),
    "width": (1, 1024),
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
            "kind": choice("kind", self.kind, LEVEL_OF_KIND),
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
        if self.kind in ("central", "markov") and (self.history or self.credit != "team"):
            raise InputError(
                f"history and credit apply where single users act, not to {self.kind} training"
            )
        if self.rollout_samples > MAX_ROLLOUT:
            raise InputError(
                f"a rollout must hold at most {MAX_ROLLOUT:,} samples, but copies={self.copies} "
                f"and rollout_steps={self.rollout_steps} give {self.rollout_samples:,}"
            )

    @property
    def rollout_samples(self) -> int:
        return self.copies * _rows_per_copy(self.kind, self.scenario) * self.rollout_steps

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
        level = "--markov" if self.kind == "markov" else f"--feedback {self.kind}"
        defaults = make_settings(self.scenario, self.kind, history=self.history)
        changed = [
            f"--{name.replace('_', '-')} {getattr(self, name)}"
            for name in OVERRIDES
            if getattr(self, name) != (0 if name == "history" else getattr(defaults, name))
        ]
        scenario = scenario_flags(self.scenario)
        return " ".join(["aoi-gym train", scenario, level, *changed, f"--seed {self.seed}"])


OVERRIDES = tuple(f.name for f in fields(Settings) if f.name not in ("scenario", "kind", "seed"))


@functools.lru_cache(maxsize=256)
def starting_chance(scenario: Scenario) -> float:
    """Training starts from the best ALOHA, and takes its time scale from it."""
    return max(aloha_optimum(scenario).r, 0.1 / scenario.n_users)


def make_settings(scenario: Scenario, kind: str, seed: int = 0, **overrides: Any) -> Settings:
    """The defaults for this scenario, with every override that is not None put in."""
    given = _given(overrides)
    kind = choice("kind", kind, LEVEL_OF_KIND)
    defaults = _defaults(scenario, kind, bool(given.get("history")))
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
    kind = None if feedback is None else choice("feedback", feedback, FEEDBACK_LEVELS)
    if markov and kind not in (None, "none"):
        raise InputError(f"markov training has feedback none, got feedback {kind!r}")
    kind = "markov" if markov else kind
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


def _rows_per_copy(kind: str, scenario: Scenario) -> int:
    return {"markov": 1, "central": scenario.n_clusters + 1}.get(kind, scenario.n_users)


def _defaults(scenario: Scenario, kind: str, has_history: bool) -> dict[str, Any]:
    rows = _rows_per_copy(kind, scenario)
    common = {"history": 0, "credit": "team", "restart_every": 0, "entropy": 0.0, "validations": 20}
    if kind == "markov":
        return common | {
            "steps": 100_000,
            "copies": 128,
            "rollout_steps": 8,
            "batch_size": 512,
            "epochs": 4,
            "learning_rate": 0.01,
            "gamma": 0.0,
            "gae_lambda": 0.0,
            "width": 8,
        }
    if kind == "central":
        horizon = 5 * scenario.cluster_size
        return common | {
            "steps": 3_000_000,
            "copies": math.ceil(512 / rows),
            "rollout_steps": min(2 * horizon, 1024),
            "batch_size": 4096,
            "epochs": 3,
            "learning_rate": 0.003,
            "gamma": round(1 - 1 / horizon, 6),
            "gae_lambda": 0.9,
            "width": 32,
        }
    gap = max(1 / starting_chance(scenario), 7)
    # PPO learns from attempts, and rarer ones need more steps.
    effort = min(max(round(gap / 25), 1), 20)
    copies = math.ceil((3584 if has_history else 896) / rows)
    defaults = common | {
        "steps": effort * 16_000_000,
        "copies": copies,
        "rollout_steps": min(round(12 * gap), 1024, MAX_ROLLOUT // (4 * copies * rows)),
        "batch_size": 8192,
        "epochs": 2,
        "learning_rate": 0.004,
        "gamma": round(1 - 1 / (8 * gap), 6),
        "gae_lambda": round(1 - 1 / (2 * gap), 6),
        "width": 16,
        "credit": "difference",
    }
    if kind == "ack":
        defaults |= {"steps": effort * 30_000_000, "learning_rate": 0.002, "restart_every": 16}
    if has_history:
        defaults |= {"steps": effort * 60_000_000, "learning_rate": 0.002, "width": 32}
    if has_history and kind == "none":
        # Phases drift too slowly for the critic to follow, so lean on short, real returns.
        defaults |= {
            "batch_size": 16384,
            "gamma": round(1 - 1 / (3 * gap), 6),
            "gae_lambda": round(1 - 1 / (12 * gap), 6),
            "entropy": 0.002,
        }
    return defaults
