"""One policy's score in one scenario."""

import math
from dataclasses import dataclass, field
from typing import Any

from aoi_gym.scenario import Scenario

_MAY_BE_INFINITE = ("active_peak", "passive_peak")


@dataclass(frozen=True, kw_only=True)
class Result:
    """A score with its method. `docs/scoring.md` defines every field."""

    policy: str
    params: dict[str, Any]
    feedback: str
    cluster_size: int
    n_clusters: int
    w: float
    z: int
    erasure: float
    objective: float
    ci95: tuple[float, float]
    active: float
    passive: float
    exact: float | None
    converged: bool
    ratio: float | None
    lower_bound: float
    note: str
    active_mean: float
    active_peak: float
    active_p95: int
    active_p99: int
    active_exceed: float
    passive_mean: float
    passive_peak: float
    passive_p95: int
    passive_p99: int
    passive_exceed: float
    age_limit: int
    throughput: float
    attempts: float
    collision_share: float
    idle_share: float
    fairness: float
    runs: int
    slots: int
    warmup: int
    seed: int
    #: (x, y) points of "active_tail", "passive_tail" and of h(k): "h" for a table, whose last
    #: value holds for ever, and "measured_h" for a Python policy.
    curves: dict[str, tuple[list[float], list[float]]] = field(repr=False)

    @property
    def scenario(self) -> Scenario:
        return Scenario(self.cluster_size, self.n_clusters, self.w, self.z, self.erasure)

    def to_dict(self) -> dict[str, Any]:
        """The row that `aoi-gym bench --json` prints: no curves, and None for an infinity."""
        row: dict[str, Any] = strict({**vars(self), "curves": None})
        del row["curves"]
        return row

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Result":
        """From a row saved with its curves."""
        low, high = stored["ci95"]
        infinite = {name: math.inf for name in _MAY_BE_INFINITE if stored[name] is None}
        interval = (-math.inf if low is None else low, math.inf if high is None else high)
        curves = {name: (x, y) for name, (x, y) in stored["curves"].items()}
        return cls(**{**stored, **infinite, "ci95": interval, "curves": curves})


def strict(value: Any) -> Any:
    """The value with only what strict JSON can hold."""
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
