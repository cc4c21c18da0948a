"""What a policy is, and what it is shown."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.model.coverage import Coverage
from aoi_gym.model.levels import LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.support.checks import whole
from aoi_gym.support.errors import InputError
from aoi_gym.theory.tdma_schedules import can_lock_in


class View:
    """What a batch knows when it acts. `Policy.act` is given one in each slot.

    Below `central` a row is one user, and the order of the rows means nothing. At `central` a row
    is one whole network, and what belongs to a user has shape (rows, C, N). It also has any state
    of an extension that its level sees.

    Args:
        **known: The attributes that the policy's level allows.

    Attributes:
        scenario: The scenario that is being played.
        since_attempt: k, the slots since the user's last attempt. It is 1 right after it.
        gaps: The user's last `history` gaps between attempts, newest first.
        fresh: True in the row's first slot. Its memory must start afresh there.
        packet_age: The age of the user's newest packet: 0 if it arrived in this slot.
        weight: How much the user's age counts.
        erasure: The probability that the user's link is bad.
        arrival: The probability that the user gets a new packet in a slot.
        age: From `ack` up: the user's age.
        gain: From `ack` up: what a delivery now would take off that age.
        delivered: From `ack` up: whether the user delivered in the last slot.
        heard: From `sense` up: the cluster's last slot, as 0 idle, 1 a delivery or 2 garbled.
        passive_age: At `central`: the passive user's age.
        present: At `central`: whether a seat is taken. An empty one has age 0.

    Raises:
        AttributeError: If a policy reads an attribute that is above its level.

    Examples:
        >>> import numpy as np
        >>> import aoi_gym
        >>> view = aoi_gym.View(since_attempt=np.array([1, 9]))
        >>> view.since_attempt > 8
        array([False,  True])
        >>> hasattr(view, "age")
        False
    """

    scenario: Scenario

    def __init__(self, **known: Any) -> None:
        self.__dict__.update(known)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"this policy's feedback level is not given {name!r}; it has: {', '.join(vars(self))}"
        )


class Policy:
    """The base class of every policy. Subclass it, declare `feedback` and write `act`.

    If each user decides alone, `aoi_gym.rule` is shorter and much faster.

    Attributes:
        feedback: What the policy may know: "none", "ack", "sense" or "central".
        history: How many of a user's past gaps between attempts `View.gaps` holds.
        memoryless: True promises that `act` keeps nothing between calls, so it is not copied.
        depends_on_cost: False promises that it ignores w and z, so a sweep simulates it once.

    Examples:
        >>> import aoi_gym
        >>> class Coin(aoi_gym.Policy):
        ...     def act(self, view, rng):
        ...         return rng.random(len(view.since_attempt)) < 0.1
        >>> round(aoi_gym.evaluate(Coin(), slots=5000).objective)
        12
    """

    feedback: str = "none"
    history: int = 0
    memoryless: bool = False
    depends_on_cost: bool = True

    # The package's own policies say more about themselves.
    #: Goes up when a built-in policy's results are corrected, so that saved ones are scored again.
    revision: int = 0
    #: Whether it can depend on nothing but what it holds, such as no file that it reads later.
    is_self_contained: bool = False
    #: Whether it is known not to lock into a period, or its plan says when it does.
    is_vetted: bool = False
    #: Whether its constructor accepts (low, high) for a parameter, and tunes it.
    takes_ranges: bool = False
    #: The fields that a built-in policy takes into account. None for all, as when it is tuned.
    heeds: Coverage | None = None
    #: Whether the torch modules that it holds are to be scored in evaluation mode.
    is_trained_agent: bool = False

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        """Set up any memory. It is called once, before a batch's first slot.

        Args:
            scenario: The scenario that is about to be played.
            size: The number of rows in the batch.
            rng: The generator to draw from, so that the seed repeats.
        """

    def act(self, view: View, rng: np.random.Generator) -> ArrayLike:
        """Decide who transmits in this slot.

        Args:
            view: What each row knows.
            rng: The generator to draw from, so that the seed repeats.

        Returns:
            Booleans of shape (rows,), or of shape (rows, C, N) at `central`.
        """
        raise NotImplementedError

    def plan(self, scenario: Scenario) -> "Plan":
        """Settle everything that depends on the scenario. Built-in policies tune here."""
        return Plan(self)

    def refuse_if_unsound(self, scenario: Scenario) -> None:
        """A settled policy's own check, made once before it is played."""

    def snapshot(self) -> "Policy":
        """The policy with the values that it reads from outside itself, as they are now."""
        return self

    def fingerprint(self) -> str | None:
        """Equal for settled policies that behave identically. None if that cannot be told."""
        return None


@dataclass(frozen=True)
class Plan:
    """A policy settled for one scenario, with what is known of it before any simulation."""

    policy: Policy
    params: dict[str, Any] | None = None
    #: The true F, where theory gives it. Infinite if someone who counts can starve.
    exact: float | None = None
    note: str = ""
    #: Why a simulation cannot be trusted to find F, if theory knows a reason.
    doubt: str = ""
    #: Whether the users, once none of them collide, never do again.
    ends_in_tdma: bool = False
    #: The file that a trained policy came from, with the start of its SHA-256.
    file: str = ""
    #: What is missing, if a general policy stands in for one that suits the scenario.
    stands_in_for: str = ""

    def noting(self, note: str) -> "Plan":
        return replace(self, note="; ".join(filter(None, [self.note, note])))

    def repeating(self, period: float, scenario: Scenario) -> "Plan":
        """For users that surely send again `period` slots after each delivery, and not before."""
        if scenario.erasure != 0 or period < scenario.cluster_size or not can_lock_in(scenario):
            return self
        # Between them, the clusters' TDMA schedules can leave the passive user no slot.
        can_fill = scenario.w < 1 and period <= scenario.n_users
        return replace(self, exact=math.inf if can_fill else self.exact, ends_in_tdma=True)


def is_of_another_size(one: Scenario, other: Scenario) -> bool:
    return (one.cluster_size, one.n_clusters) != (other.cluster_size, other.n_clusters)


def trained_for(trained: Scenario, played: Scenario) -> str:
    """The note for a policy that is played in another scenario than its own."""
    if trained.as_saved() == played.as_saved():
        return f"trained under other code of the extension {trained.extension}"
    return f"trained for {trained}"


def level_of(policy: Policy) -> Level:
    return LEVELS[policy.feedback]


def check_declarations(policy: Policy) -> None:
    name = type(policy).__name__
    level = level_named(f"feedback level of {name}", policy.feedback).name
    history = whole(f"history of {name}", policy.history, 0, MAX_HISTORY)
    if level != policy.feedback or type(policy.history) is not int:
        policy.feedback, policy.history = level, history
    if type(policy).act is Policy.act and type(policy).plan is Policy.plan:
        raise InputError(f"{name} must define act(self, view, rng), or subclass TablePolicy")
