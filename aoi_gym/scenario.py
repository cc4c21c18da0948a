"""The problem instance: who shares the channel, and what is being minimised."""

from dataclasses import dataclass, fields
from typing import Any

from aoi_gym.checks import real, shown, suggestion, whole
from aoi_gym.errors import InputError, UnknownArgumentError

MAX_USERS = 100_000
MAX_MOMENT = 8
FEEDBACK_LEVELS = ("none", "ack", "central")


@dataclass(frozen=True)
class Scenario:
    """`n_clusters` clusters of `cluster_size` active users, and the passive listeners.

    The cost is F = w·E[active age^z] + (1−w)·E[passive age^z]. A lone transmission is lost with
    chance `erasure`.
    """

    cluster_size: int = 7
    n_clusters: int = 2
    w: float = 0.5
    z: int = 1
    erasure: float = 0.0

    def __post_init__(self) -> None:
        checked = {
            "cluster_size": whole("cluster_size (N)", self.cluster_size, 2, MAX_USERS),
            "n_clusters": whole("n_clusters (C)", self.n_clusters, 1, MAX_USERS // 2),
            "w": real("w", self.w, 0, 1),
            "z": whole("z", self.z, 1, MAX_MOMENT),
            "erasure": real("erasure", self.erasure, 0, 1, below=True),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self.n_users > MAX_USERS:
            raise InputError(
                f"n_clusters (C) times cluster_size (N) must be at most {MAX_USERS:,}, "
                f"got {self.n_clusters:,} x {self.cluster_size:,} = {self.n_users:,}"
            )

    @property
    def n_users(self) -> int:
        return self.n_clusters * self.cluster_size

    def cost(self, active: Any, passive: Any) -> Any:
        """F from the two z-th moments. A term of weight 0 is dropped, even if infinite."""
        if self.w == 0:
            return passive
        if self.w == 1:
            return active
        return self.w * active + (1 - self.w) * passive

    def __str__(self) -> str:
        text = f"N={self.cluster_size}, C={self.n_clusters}, w={self.w:g}, z={self.z}"
        return f"{text}, erasure={self.erasure:g}" if self.erasure else text


SCENARIO_FIELDS = tuple(field.name for field in fields(Scenario))


def checked_scenario(scenario: object) -> Scenario:
    """The scenario itself, or the default one for None."""
    if scenario is None:
        return Scenario()
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be an aoi_gym.Scenario, got {shown(scenario)}")
    return scenario


def scenario_from_keywords(keywords: dict[str, Any], others: tuple[str, ...] = ()) -> Scenario:
    """A scenario from an environment's spare keywords; `others` are offered for a typo."""
    for name in keywords:
        if name not in SCENARIO_FIELDS:
            allowed = list(dict.fromkeys([*SCENARIO_FIELDS, *others]))
            hint = " It does not apply here." if name in allowed else suggestion(name, allowed)
            raise UnknownArgumentError(
                f"got an unexpected keyword argument {name!r}.{hint} Allowed: {', '.join(allowed)}"
            )
    return Scenario(**keywords)


def scenario_flags(scenario: Scenario) -> str:
    """The scenario as the command line spells it."""
    flags = f"-N {scenario.cluster_size} -C {scenario.n_clusters} -w {scenario.w} -z {scenario.z}"
    return f"{flags} --erasure {scenario.erasure}" if scenario.erasure else flags
