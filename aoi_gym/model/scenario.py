"""The problem instance: who shares the channel, and what is being minimised."""

import functools
import re
import shlex
from dataclasses import dataclass, field, fields, replace
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.model.extension import Extensions, checked_extensions, saved_extensions
from aoi_gym.model.fields import (
    NAMES,
    Penalty,
    PerUser,
    checked_per_user,
    parsed_penalty,
    spelt,
    with_mean_one,
)
from aoi_gym.support.arrays import Floats, Ints
from aoi_gym.support.checks import InputError, UnknownArgumentError, real, shown, suggestion, whole

MAX_USERS = 100_000
MAX_MOMENT = 8
MAX_PRICE = 1e30
# The fields of the first saved files. A later one is left out of a file's name at its default.
_FIRST_FIELDS = ("cluster_size", "n_clusters", "w", "z", "erasure")


def _setting(default: Any, flags: str, meaning: str, symbol: str = "", **roles: bool) -> Any:
    """A field with a `symbol` is always named. Unless `cost_only`, it changes what is played."""
    about = {"flags": flags.split(), "meaning": meaning, "symbol": symbol, **roles}
    return field(default=default, metadata=about)


def weighted_sum(w: float, active: Any, passive: Any, users: int = 1) -> Any:
    """Of the active cost, summed over `users`, and the passive one.

    A term that w gives no weight is dropped, even if it is infinite.
    """
    if w == 0:
        return passive
    if w == 1:
        return w / users * active
    return w / users * active + (1 - w) * passive


class Users(NamedTuple):
    """Each user's own numbers, which are the same in every cluster."""

    weight: Floats
    erasure: Floats
    arrival: Floats


@dataclass(frozen=True)
class Scenario:
    """A network and its cost. The defaults are the paper's.

    The cost is F = w·E[weight·f(active age)^z] + (1−w)·E[f(passive age)^z] + price·(attempts for
    each user). `erasure`, `arrival` and `weights` also take a list, which is spread over each
    cluster's users in equal blocks.

    Args:
        cluster_size: N, the active users in each cluster. They collide with each other.
        n_clusters: C. The passive user can listen only when all clusters are silent.
        w: The weight of the active users' age, from 0 to 1. The passive user's is 1 − w.
        z: The moment of the age, from 1 to 8. A higher one punishes long waits more.
        erasure: The probability that a user's link is bad, so that its transmission is lost.
        arrival: The probability that a user gets a new packet in a slot.
        weights: How much each user's age counts. They are scaled to a mean of 1.
        churn: The probability that a user is replaced by a newcomer in a slot.
        burst: The probability that a link keeps its state from one slot to the next.
        capacity: How many senders a cluster's slot can carry.
        price: The cost of one attempt.
        penalty: f, as "power" (the age itself), "log", "exp:A" or "deadline:D".
        extension: An `Extension`, a name such as "battery:size=4", or a list of them.
        smallest: The fewest users that a cluster can have, so that N is the most. None means N.
        resize: The probability that a cluster draws its size anew in a slot.

    Raises:
        InputError: If a value is out of range, or there are over 100,000 users.

    Examples:
        >>> import aoi_gym
        >>> scenario = aoi_gym.Scenario(cluster_size=4, erasure=[0.5, 0])
        >>> scenario.n_users, scenario.users.erasure.tolist()
        (8, [0.5, 0.5, 0.0, 0.0])
    """

    cluster_size: int = _setting(7, "-N --cluster-size", "Active users in a cluster.", "N")
    n_clusters: int = _setting(2, "-C --clusters", "Clusters.", "C")
    w: float = _setting(0.5, "-w", "Weight of the active users' age, 0 to 1.", "w", cost_only=True)
    z: int = _setting(1, "-z", "Moment of the age, 1 to 8.", "z", cost_only=True)
    erasure: PerUser = _setting(
        0.0, "--erasure", "Probability that a lone transmission is lost.", per_user=True
    )
    arrival: PerUser = _setting(
        1.0, "--arrival", "Probability of a new packet in a slot.", per_user=True
    )
    weights: PerUser = _setting(1.0, "--weights", "Weights of the users' costs.", per_user=True)
    churn: float = _setting(0.0, "--churn", "Probability that a user is replaced in a slot.")
    burst: float = _setting(0.0, "--burst", "Probability that a link keeps its state.")
    capacity: int = _setting(1, "--capacity", "Senders that a cluster's slot can carry, 1 to N.")
    price: float = _setting(0.0, "--price", "Cost of one attempt.", cost_only=True)
    penalty: str = _setting(
        "power",
        "--penalty",
        "What an age costs, as power, log, exp:A or deadline:D.",
        cost_only=True,
    )
    extension: Any = _setting(
        None, "--extension", "Physics of your own, as battery:size=4 or mine.py:Battery:size=4."
    )
    smallest: int | None = _setting(None, "--smallest", "Fewest users in a cluster, up to N.")
    resize: float = _setting(0.0, "--resize", "Probability that a cluster draws its size anew.")

    def __post_init__(self) -> None:
        size = whole("cluster_size (N)", self.cluster_size, 1, MAX_USERS)

        smallest = size if self.smallest is None else self.smallest
        smallest = whole("smallest (at most N)", smallest, 1, size)
        for name in ("penalty", *PER_USER_FIELDS):
            if callable(value := getattr(self, name)) or getattr(value, "ndim", 0) > 1:
                raise InputError(
                    f"{name} cannot be a function or a trace, got {shown(value)}. For physics of "
                    "your own, pass extension=, with an aoi_gym.Extension or one such as 'trace'"
                )

        def listed(name: str, low: float, high: float, **ends: Any) -> PerUser:
            check = functools.partial(real, low=low, high=high, **ends)
            return checked_per_user(name, getattr(self, name), size, check)

        checked = {
            "cluster_size": size,
            "n_clusters": whole("n_clusters (C)", self.n_clusters, 1, MAX_USERS),
            "w": real("w", self.w, 0, 1),
            "z": whole("z", self.z, 1, MAX_MOMENT),
            "erasure": listed("erasure", 0, 1, below=True),
            "arrival": listed("arrival", 0, 1, above=True),
            "weights": with_mean_one(listed("weights", 0, 1e30, above=True)),
            "churn": real("churn", self.churn, 0, 1, below=True),
            "burst": real("burst", self.burst, 0, 1, below=True),
            "capacity": whole("capacity (at most N)", self.capacity, 1, size),
            "price": real("price", self.price, 0, MAX_PRICE),
            "penalty": str(parsed_penalty(self.penalty)),
            "extension": checked_extensions(self.extension),
            "smallest": None if smallest == size else smallest,  # so that N can be replaced
            "resize": real("resize", self.resize, 0, 1),
        }
        for name in SCENARIO_FIELDS:
            object.__setattr__(self, name, checked[name])
        if self.n_users > MAX_USERS:
            raise InputError(
                f"n_clusters (C) times cluster_size (N) must be at most {MAX_USERS:,}, "
                f"got {self.n_clusters:,} x {self.cluster_size:,} = {self.n_users:,}"
            )
        for extension in self.extensions:
            if extension.code:
                extension.code.check(self)

    @property
    def extensions(self) -> Extensions:
        return self.extension or Extensions()

    @property
    def n_users(self) -> int:
        return self.n_clusters * self.cluster_size

    @property
    def users(self) -> Users:
        return Users(*user_table(self))

    @property
    def age_penalty(self) -> Penalty:
        return parsed_penalty(self.penalty)

    @property
    def has_arrivals(self) -> bool:
        return self.arrival != 1

    @property
    def has_packet_ages(self) -> bool:
        """Whether a packet can be older than the slot that it is sent in."""
        return self.has_arrivals or any(each.sets_packet_age for each in self.extensions)

    @property
    def choices(self) -> int:
        """How many an attempt has, such as channels or power levels."""
        return max((each.choices for each in self.extensions), default=1)

    @property
    def has_equal_users(self) -> bool:
        return not any(isinstance(getattr(self, name), tuple) for name in PER_USER_FIELDS)

    @property
    def is_wide(self) -> bool:
        """Whether it lies beyond the paper's model with erasures."""
        has_later_fields = tuple(self.as_saved()) != _FIRST_FIELDS
        return has_later_fields or not self.has_equal_users or self.cluster_size == 1

    def numbers(self) -> dict[str, Any]:
        """The settings that all users share, as kernels and rules read them."""
        shared = {name: x for name, x in vars(self).items() if name not in PER_USER_FIELDS}
        del shared["extension"]
        kind, parameter = self.age_penalty
        penalty = {"penalty": NAMES[kind], "penalty_kind": kind, "penalty_parameter": parameter}
        sizes = {"smallest": self.smallest or self.cluster_size, "n_users": self.n_users}
        return shared | penalty | sizes | {"choices": self.choices}

    def classes(self) -> Ints:
        """Each user's class, counted from 0. The users of a class have the same numbers."""
        numbers: dict[tuple[float, ...], int] = {}
        users = zip(*user_table(self).tolist(), strict=True)
        return np.array([numbers.setdefault(user, len(numbers)) for user in users])

    def cost(self, active: Any, passive: Any) -> Any:
        """F from the two z-th moments. A term of weight 0 is dropped, even if infinite."""
        return weighted_sum(self.w, active, passive)

    def channel(self) -> "Scenario":
        """Equal for scenarios in which the same behaviour gives the same trajectory."""
        of_cost = [each for each in fields(self) if each.metadata.get("cost_only")]
        defaults: dict[str, Any] = {each.name: each.default for each in of_cost}
        return replace(self, **defaults)

    def to_dict(self) -> dict[str, Any]:
        """Its fields in plain values, which `from_dict` takes back."""
        return vars(self) | {"extension": self.extensions.to_list() or None}

    @classmethod
    def from_dict(cls, stored: dict[str, Any]) -> "Scenario":
        """The one way from saved data to a scenario. It imports nothing that the data names."""
        return cls(**{**stored, "extension": saved_extensions(stored.get("extension"))})

    def as_saved(self) -> dict[str, Any]:
        """What names a saved cell. An edit of an extension's code leaves it as it is."""
        values = vars(self) | {"extension": str(self.extensions) or None}
        return {
            each.name: values[each.name]
            for each in fields(self)
            if each.name in _FIRST_FIELDS or values[each.name] != each.default
        }

    def described(self, *left_out: str) -> str:
        parts = [
            (symbol_of(each.name), value)
            for each, value in _named(self)
            if each.name not in left_out
        ]
        return ", ".join(f"{name}={spelt(value, 'g')}" for name, value in parts)

    def slug(self) -> str:
        """For the name of a file or a folder."""
        return slug_of(str(self))

    def __str__(self) -> str:
        return self.described()


_FIELDS = {each.name: each for each in fields(Scenario)}
SCENARIO_FIELDS = tuple(_FIELDS)
PER_USER_FIELDS = tuple(each.name for each in fields(Scenario) if each.metadata.get("per_user"))


@functools.lru_cache(maxsize=64)
def user_table(scenario: Scenario) -> Floats:
    """A row for each field of `Users`. It is shared, so it cannot be written."""
    lists = map(np.atleast_1d, (scenario.weights, scenario.erasure, scenario.arrival))
    table = np.array([each.repeat(scenario.cluster_size // len(each)) for each in lists])
    table.flags.writeable = False
    return table


def checked_scenario(scenario: object) -> Scenario:
    """The scenario itself, or the default one for None."""
    if scenario is None:
        return Scenario()
    if isinstance(scenario, dict) and tuple(scenario) == SCENARIO_FIELDS:  # from a spec's JSON
        return Scenario.from_dict(scenario)
    if isinstance(scenario, Scenario) and tuple(vars(scenario)) != SCENARIO_FIELDS:
        raise InputError(
            f"{type(scenario).__name__} is a subclass of Scenario, and the model would ignore "
            "the fields that it adds. Pass a Scenario itself, with an aoi_gym.Extension"
        )
    if not isinstance(scenario, Scenario):
        raise InputError(f"scenario must be an aoi_gym.Scenario, got {shown(scenario)}")
    return scenario


def scenario_from_keywords(keywords: dict[str, Any], others: tuple[str, ...] = ()) -> Scenario:
    """From an environment's spare keywords, which change any `scenario` among them.

    `others` are offered for a typo.
    """
    keywords = dict(keywords)
    base = checked_scenario(keywords.pop("scenario", None))
    for name in keywords:
        if name not in SCENARIO_FIELDS:
            allowed = list(dict.fromkeys([*SCENARIO_FIELDS, *others]))
            hint = " It does not apply here." if name in allowed else suggestion(name, allowed)
            raise UnknownArgumentError(
                f"got an unexpected keyword argument {name!r}.{hint} Allowed: {', '.join(allowed)}"
            )
    return replace(base, **keywords)


def scenario_flags(scenario: Scenario) -> str:
    """The scenario as the command line spells it."""
    flags = [
        f"{each.metadata['flags'][0]} {spelt(value)}"
        for each, value in _named(scenario)
        if each.name != "extension"
    ]
    flags += [f"--extension {shlex.quote(each.spelling)}" for each in scenario.extensions]
    return " ".join(flags)


def slug_of(description: str) -> str:
    short = description.replace("=", "").replace(":", "").replace(", ", "_")
    return re.sub(r"[^\w.+-]", "-", short)


def symbol_of(name: str) -> str:
    return str(_FIELDS[name].metadata["symbol"] or name)


def axis_label(name: str) -> str:
    meaning = _FIELDS[name].metadata["meaning"].rstrip(".").partition(",")[0]
    return f"{symbol_of(name)}: {meaning[0].lower()}{meaning[1:]}"


def _named(scenario: Scenario) -> list[tuple[Any, Any]]:
    """The fields worth naming, with weights as people write them: 4/1, not 1.6/0.4."""
    values = vars(scenario).copy()
    if isinstance(weights := scenario.weights, tuple):
        plain = [float(f"{each / min(weights):.10g}") for each in weights]
        if replace(scenario, weights=tuple(plain)) == scenario:
            values["weights"] = tuple(int(each) if each % 1 == 0 else each for each in plain)
    return [
        (each, values[each.name])
        for each in fields(scenario)
        if each.metadata["symbol"] or values[each.name] != each.default
    ]
