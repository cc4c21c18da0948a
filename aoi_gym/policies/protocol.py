"""What a policy is, and what it is shown."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.model.levels import LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.support.arrays import Array, Floats, Ints
from aoi_gym.support.checks import whole
from aoi_gym.support.errors import InputError
from aoi_gym.theory.tdma_schedules import can_lock_in


class View:
    """What a batch knows when it acts. A field beyond the policy's level is absent.

    Below `central` a row is one user, and the order of the rows means nothing. At `central` a row
    is one whole network, and what belongs to a user has shape (rows, C, N).
    """

    scenario: Scenario
    #: k, the slots since the user's last attempt (1 right after it).
    since_attempt: Ints
    #: The user's last `history` gaps between attempts, newest first.
    gaps: Ints
    #: True in the row's first slot. Its memory must start afresh there.
    fresh: Array
    #: The age of the user's newest packet: 0 if it arrived in this slot.
    packet_age: Ints
    weight: Floats
    erasure: Floats
    arrival: Floats
    #: From ack up: the user's age, what a delivery would take off it, and whether the last slot
    #: was its delivery.
    age: Ints
    gain: Ints
    delivered: Array
    #: From sense up: the cluster's last slot, as 0 idle, 1 a delivery or 2 garbled.
    heard: Ints
    #: At central.
    passive_age: Ints

    def __init__(self, **known: Any) -> None:
        self.__dict__.update(known)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"this policy's feedback level is not given {name!r}; it has: {', '.join(vars(self))}"
        )


class Policy:
    """A rule for when to transmit. Declare `feedback` and write `act`; the rest is optional."""

    #: What the policy may know: "none", "ack", "sense" or "central".
    feedback: str = "none"
    #: How many of the user's past gaps `View.gaps` holds.
    history: int = 0
    #: Promise that `act` keeps nothing between calls, so it need not be copied.
    memoryless: bool = False
    #: Set to False if the rule ignores w and z, so that a sweep simulates it once for all.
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
    #: Whether the torch modules that it holds are to be scored in evaluation mode.
    is_trained_agent: bool = False

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        """Set up the memory for a batch of `size` rows."""

    def act(self, view: View, rng: np.random.Generator) -> ArrayLike:
        """Who transmits: booleans of shape (rows,), or (rows, C, N) at `central`."""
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

    def repeating(self, period: float, scenario: Scenario) -> "Plan":
        """For users that surely send again `period` slots after each delivery, and not before."""
        if scenario.erasure != 0 or period < scenario.cluster_size or not can_lock_in(scenario):
            return self
        # Between them, the clusters' TDMA schedules can leave the passive user no slot.
        can_fill = scenario.w < 1 and period <= scenario.n_users
        return replace(self, exact=math.inf if can_fill else self.exact, ends_in_tdma=True)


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
