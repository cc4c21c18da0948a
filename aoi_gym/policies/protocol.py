"""What a policy is, and what it is shown."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.arrays import Array, Ints
from aoi_gym.channel.block import Source, Start
from aoi_gym.channel.memory import MAX_HISTORY
from aoi_gym.checks import choice, whole
from aoi_gym.errors import InputError
from aoi_gym.scenario import FEEDBACK_LEVELS, Scenario


class View:
    """What a batch knows at the end of a slot. A field beyond the policy's level is absent.

    At `none` and `ack` a row is one user, and the order of the rows means nothing. At `central`
    a row is one whole network.
    """

    scenario: Scenario
    #: none, ack: k, the slots since the user's last attempt (1 right after it).
    since_attempt: Ints
    #: none, ack: the user's last `history` gaps between attempts, newest first.
    gaps: Ints
    #: none, ack: true in the user's first slot. Its memory must start afresh there.
    fresh: Array
    #: ack: the user's own age. central: every age, with shape (rows, C, N).
    age: Ints
    #: central: the passive age.
    passive_age: Ints

    def __init__(self, **known: Any) -> None:
        self.__dict__.update(known)

    def __getattr__(self, name: str) -> Any:
        raise AttributeError(
            f"this policy's feedback level is not given {name!r}; it has: {', '.join(vars(self))}"
        )


class Policy:
    """A rule for when to transmit. Declare `feedback` and write `act`; the rest is optional."""

    #: What the policy may know: "none", "ack" or "central".
    feedback: str = "none"
    #: How many of the user's past gaps `View.gaps` holds.
    history: int = 0
    #: Promise that `act` keeps nothing between calls, so it need not be copied or audited.
    memoryless: bool = False
    #: Set to False if the rule ignores w and z, so that a sweep simulates it once for all.
    depends_on_cost: bool = True

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        """Set up the memory for a batch of `size` rows."""

    def act(self, view: View, rng: np.random.Generator) -> ArrayLike:
        """Who transmits: booleans of shape (rows,), or (rows, C, N) at `central`."""
        raise NotImplementedError

    def plan(self, scenario: Scenario) -> "Plan":
        """Settle everything that depends on the scenario. Built-in policies tune here."""
        return Plan(self)

    def fingerprint(self) -> str | None:
        """Equal for settled policies that behave identically. None if that cannot be told."""
        return None


class CompiledPolicy(Policy):
    """A settled policy that can also play whole blocks of slots in a kernel."""

    def source(self, scenario: Scenario, start: Start, rng: np.random.Generator) -> Source:
        """Begin a batch of runs. A `none` policy begins in its steady state, and needs no joins."""
        raise NotImplementedError

    def timescale(self, scenario: Scenario) -> float:
        """Roughly the slots it takes the ages to forget the start."""
        raise NotImplementedError

    def fingerprint(self) -> str:
        raise NotImplementedError


@dataclass(frozen=True)
class Plan:
    """A policy settled for one scenario, with what is known of it before any simulation."""

    policy: Policy
    params: dict[str, Any] | None = None
    #: The true F, where theory gives it. Infinite if someone who counts can starve.
    exact: float | None = None
    note: str = ""


def check_declarations(policy: Policy) -> None:
    name = type(policy).__name__
    level = choice(f"feedback level of {name}", policy.feedback, FEEDBACK_LEVELS)
    history = whole(f"history of {name}", policy.history, 0, MAX_HISTORY)
    if level != policy.feedback or type(policy.history) is not int:
        policy.feedback, policy.history = level, history
    if type(policy).act is Policy.act and type(policy).plan is Policy.plan:
        raise InputError(f"{name} must define act(self, view, rng), or subclass TablePolicy")
