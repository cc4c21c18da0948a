"""What a policy is, and what it is shown."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import Coverage
from aoi_gym.model.levels import LEVELS, Level, level_named
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import MAX_HISTORY
from aoi_gym.support.arrays import Flags, Floats, Ints
from aoi_gym.support.cache import SCORING_FOLDERS, sources_digest
from aoi_gym.support.checks import InputError, in_words, whole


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
        last_choice: The choice of the user's last attempt, where attempts have one.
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
    since_attempt: Ints
    gaps: Ints
    fresh: Flags
    packet_age: Ints
    weight: Floats
    erasure: Floats
    arrival: Floats
    last_choice: Ints
    age: Ints
    gain: Ints
    delivered: Flags
    heard: Ints
    passive_age: Ints
    present: Flags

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

    # The package's own policies say more about themselves.
    #: Whether it can depend on nothing but what it holds, such as no file that it reads later.
    is_self_contained: bool = False
    #: The fields that a built-in policy takes into account. None for all, as when it is tuned.
    covers: Coverage | None = None
    #: Whether the torch modules that it calls are to be scored in evaluation mode.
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
            Booleans of shape (rows,), or of shape (rows, C, N) at `central`. Where attempts have
                a choice, booleans leave it to chance. Whole numbers choose: 0 is silent, and k + 1
                sends with choice k.
        """
        raise NotImplementedError

    def for_scenario(self, scenario: Scenario) -> "Prepared":
        """Fix everything that depends on the scenario. A policy with ranges is tuned here."""
        return Prepared(self)

    def snapshot(self) -> "Policy":
        """The policy with the values that it reads from outside itself, as they are now."""
        return self

    def content_digest(self) -> str | None:
        """Changes whenever the policy does. None if that cannot be told."""
        return None


class CompiledPolicy(Policy):
    """A prepared policy that the engine can play without Python."""

    is_self_contained = True

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        raise NotImplementedError

    def timescale(self, scenario: Scenario) -> float:
        """Roughly the slots it takes the ages to forget the start, if longer than under ALOHA."""
        return 0

    def compare_with_python(self, channel: Channel, state: PolicyState) -> None:
        """Refuses a user's code that, for some users as they are, differs from its Python."""


@dataclass(frozen=True)
class Prepared:
    """A policy that is fixed for one scenario, with what is known of it before any simulation."""

    policy: Policy
    params: dict[str, Any] = field(default_factory=dict)
    #: The true F, where theory gives it.
    exact: float | None = None
    note: str = ""
    #: The file that a trained policy came from, with the start of its SHA-256.
    file: str = ""

    def noting(self, note: str) -> "Prepared":
        return replace(self, note="; ".join(filter(None, [self.note, note])))


@dataclass(frozen=True)
class NamedPolicy:
    """A policy with the label and the arguments that results show for it."""

    name: str
    policy: Policy
    arguments: dict[str, Any] = field(default_factory=dict)
    is_built_in: bool = False
    #: A label of the user's own, and which of how many training seeds under it this is.
    alias: str = ""
    seed: tuple[int, int] = (1, 1)

    @property
    def label(self) -> str:
        return self.alias or self.spelling

    @property
    def spelling(self) -> str:
        listed = ",".join(f"{key}={value}" for key, value in self.arguments.items())
        return f"{self.name}:{listed}" if listed else self.name

    def content_digest(self) -> str | None:
        """A built-in policy changes with the package's code, or with a file that it ships."""
        own = self.policy.content_digest()
        if self.is_built_in or own:
            return f"{self.spelling * self.is_built_in} {own} {sources_digest(SCORING_FOLDERS)}"
        return None

    def prepare(self, scenario: Scenario) -> Prepared:
        """The one way from any policy to one that can be played."""
        prepared = self.policy.for_scenario(scenario)
        check_declarations(prepared.policy)
        if self.policy.covers and (ignored := self.policy.covers.beyond(scenario)):
            prepared = prepared.noting(f"it ignores {in_words(ignored, 'and')}")
        plain = {name: x if np.isscalar(x) else str(x) for name, x in self.arguments.items()}
        return replace(prepared, params=plain | prepared.params)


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
    is_played = type(policy).act is not Policy.act or isinstance(policy, CompiledPolicy)
    if not is_played and type(policy).for_scenario is Policy.for_scenario:
        raise InputError(f"{name} must define act(self, view, rng), or subclass TablePolicy")
