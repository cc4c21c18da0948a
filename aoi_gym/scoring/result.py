"""One policy's result in one scenario."""

import contextlib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, make_dataclass, replace
from types import UnionType
from typing import TYPE_CHECKING, Any, get_args, get_origin

from aoi_gym.model.extension import Extensions, saved_extensions
from aoi_gym.model.levels import level_named
from aoi_gym.model.scenario import SCENARIO_FIELDS, Scenario
from aoi_gym.support.checks import InputError, shown
from aoi_gym.support.upgrades import upgraded_row

_MAY_BE_INFINITE = ("active_peak", "passive_peak")


if TYPE_CHECKING:  # a type checker cannot see the fields that are copied below
    _ScenarioFields = Scenario
else:
    _ScenarioFields = make_dataclass(
        "_ScenarioFields",
        [(each.name, each.type) for each in fields(Scenario)],
        frozen=True,
        kw_only=True,
    )


@dataclass(frozen=True, kw_only=True)
class _PolicyFields:
    policy: str
    params: dict[str, Any]
    feedback: str


@dataclass(frozen=True, kw_only=True)
class Result(_ScenarioFields, _PolicyFields):
    """One policy's result in one scenario, as `evaluate` returns it.

    It also has each field of its `Scenario`. Every statistic of the active age counts the users by
    their weights.

    Attributes:
        policy: The policy's name.
        params: Its given and tuned parameters.
        feedback: Its feedback level.
        objective: F, the mean cost. Lower is better.
        ci95: The 95% interval of F, as (low, high). One run gives an infinite one.
        run_objectives: Each run's F.
        seed_objectives: For a learner's training seeds in one row, each seed's F.
        active: The mean of weight·f(active age)^z.
        passive: The mean of f(passive age)^z.
        price_part: The price of the attempts. F is w·active + (1 − w)·passive + price_part.
        exact: The true F, where theory gives a finite one.
        converged: False if F had not settled. `objective` then holds for this horizon alone.
        ratio: F over that of the policy `analytic`.
        lower_bound: An F that no policy is below, where one is known.
        note: Why it has not converged, and anything else that a reader should know.
        active_mean: The mean age. `passive_mean` is the same for the passive user.
        active_peak: The mean age just before a delivery lowers it. Also `passive_peak`.
        active_p95: The age's 95th percentile, within about 1%. Also `passive_p95`.
        active_p99: Its 99th percentile. Also `passive_p99`.
        active_exceed: The share of the time above `age_limit`. Also `passive_exceed`.
        age_limit: The age that those two shares are for.
        throughput: Deliveries for each slot of one cluster, stale ones included.
        attempts: Attempts for each slot of one cluster.
        collision_share: The share of a cluster's slots with more senders than its capacity.
        idle_share: The share of slots with no sender anywhere.
        fairness: Jain's index of the users' mean ages, where 1 is equal. A newcomer is a user
            of its own, and each counts for as long as it stayed.
        classes: For each class of equal users: how many `users` a cluster has, their `weight`,
            `erasure` and `arrival`, and one such user's `mean_age` and `throughput`.
        groups: For each member of a `mix`: its `policy`, how many `users` of a cluster follow it,
            and one such user's `mean_age`, `cost` (as in `active`) and `throughput`.
        runs: The number of independent runs.
        slots: The slots that each run measured.
        warmup: The slots that each run discarded first.
        seed: The seed of the runs.
        package_version: The release that made it.
        policy_file: For a policy from `train`, the file's name and the start of its SHA-256.
        curves: The (x, y) points of "active_tail" and "passive_tail". At `none` also those of
            h(k): "h" for a table, and "measured_h" for any other policy. Where sizes vary,
            "age_by_size" has the mean age against the number present in a cluster.

    Examples:
        >>> import aoi_gym
        >>> result = aoi_gym.evaluate("aloha")
        >>> low, high = result.ci95
        >>> low < result.exact < high, result.converged
        (True, True)
    """

    objective: float
    ci95: tuple[float, float]
    run_objectives: list[float] = field(default_factory=list, repr=False)
    seed_objectives: list[float] = field(default_factory=list)
    active: float
    passive: float
    price_part: float
    exact: float | None
    converged: bool
    ratio: float | None
    lower_bound: float | None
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
    classes: list[dict[str, float]]  # type: ignore[assignment]
    groups: list[dict[str, Any]] = field(default_factory=list)
    runs: int
    slots: int
    warmup: int
    seed: int
    package_version: str
    policy_file: str
    curves: dict[str, tuple[list[float], list[float]]] = field(repr=False)

    @property
    def scenario(self) -> Scenario:
        return Scenario(**{name: getattr(self, name) for name in SCENARIO_FIELDS})

    def to_dict(self) -> dict[str, Any]:
        """The result in plain values.

        Returns:
            The row that `aoi-gym bench --json` prints: no curves, and None for an infinity.
        """
        row: dict[str, Any] = strict({**vars(self), "curves": None})
        del row["curves"]
        return row

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Result":
        """From a row saved with its curves."""
        infinite = {name: math.inf for name in _MAY_BE_INFINITE if stored[name] is None}
        low, high = _restored("ci95", stored["ci95"], tuple[float | None, float | None])
        interval = (-math.inf if low is None else low, math.inf if high is None else high)
        known = {
            each.name: each.type for each in fields(cls) if each.name not in (*infinite, "ci95")
        }
        values = {name: _restored(name, stored[name], kind) for name, kind in known.items()}
        values["extension"] = saved_extensions(values["extension"])
        result = cls(**{**values, **infinite}, ci95=interval)
        level_named("feedback", result.feedback)
        least = 1 - 1e-6 if result.penalty == "power" and not result.extension else 0
        if not max(interval[0], least) <= result.objective <= interval[1]:
            raise ValueError(f"objective {result.objective} does not fit ci95 {list(interval)}")
        return replace(result, **vars(result.scenario))


def as_result(name: str, given: object) -> Result:
    """A result itself, or one from a row of `Result.to_dict`."""
    if isinstance(given, Result):
        return given
    if isinstance(given, Mapping):
        try:
            return Result.from_dict({"curves": {}, **upgraded_row(_plain(dict(given)))})
        except (KeyError, TypeError, ValueError) as error:
            problem = f"it lacks {error}" if isinstance(error, KeyError) else error
            raise InputError(f"{name} is no row from sweep: {problem}") from None
    raise InputError(f"{name} must be a result or a row from sweep, got {shown(given)}")


def _plain(value: Any) -> Any:
    """Undoes what pandas does to a row: NumPy's own numbers, and NaN in place of None."""
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    return None if type(value).__name__ == "NAType" else strict(value)


def _restored(name: str, value: Any, kind: Any) -> Any:
    """A value from JSON as the annotated kind. Anything else is refused by name."""
    origin, parts = get_origin(kind) or kind, get_args(kind)
    if origin is UnionType:
        for part in parts[:-1]:
            with contextlib.suppress(ValueError):
                return _restored(name, value, part)
        return _restored(name, value, parts[-1])
    if origin is dict and isinstance(value, dict):
        return {key: _restored(name, item, parts[1]) for key, item in value.items()}
    if origin in (list, tuple) and isinstance(value, list):
        kinds = parts[:1] * len(value) if origin is list or parts[-1] is ... else parts
        if len(kinds) == len(value):
            return origin(_restored(name, *pair) for pair in zip(value, kinds, strict=True))
    if kind is Any or (type(value) is kind and kind is not float):
        return value
    if kind is int and type(value) is float and value.is_integer():  # a column with a NaN in it
        return int(value)
    if kind is float and type(value) in (int, float) and math.isfinite(value):
        return value
    raise ValueError(f"{name} cannot be {shown(value)}")


def strict(value: Any) -> Any:
    """The value with only what strict JSON can hold."""
    if isinstance(value, Extensions):
        return value.to_list()
    if isinstance(value, dict):
        return {key: strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
