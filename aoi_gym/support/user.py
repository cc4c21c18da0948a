"""The `user` that a rule or an extension is handed. Annotate with these, and an editor helps."""

from typing import Any

from aoi_gym.support.arrays import Floats, Ints


class _AnyUser:
    since_attempt: int
    fresh: bool
    packet_age: int
    weight: float
    erasure: float
    arrival: float
    last_choice: int
    age: int
    gain: int
    delivered: bool
    heard: int
    draw: float
    choice: int

    choices: int
    cluster_size: int
    n_clusters: int
    n_users: int
    w: float
    z: int
    churn: float
    burst: float
    capacity: int
    price: float
    smallest: int
    resize: float
    penalty: str
    penalty_kind: int
    penalty_parameter: float

    def __getattr__(self, name: str) -> float:
        """The state of an extension."""
        raise AttributeError(name)


class User(_AnyUser):
    """What a rule's function is handed: one user, in one slot.

    It has the fields of a `View` that its level knows, and the scenario's numbers.

    Attributes:
        memory: The floats that the rule keeps for this user. They are 0 when it is `fresh`.
        gaps: Its last `history` gaps between attempts, newest first.
        draw: A uniform number from 0 to 1 that is new in each slot.
        choice: A whole number below `choices`, drawn anew in each slot. Assign it to choose.

    Examples:
        >>> import aoi_gym
        >>> @aoi_gym.rule
        ... def rested(user: aoi_gym.User) -> float:
        ...     return 0.15 if user.since_attempt > 3 else 0.0
        >>> aoi_gym.evaluate(rested).ratio < 1
        True
    """

    memory: Floats
    gaps: Ints


class ExtensionUser(_AnyUser):
    """What an extension's methods are handed: every true quantity of one user, and their state.

    Attributes:
        sent: Whether it sends in this slot, once that is decided.
        choice: The choice that it sends with.
        slot: The number of the slot.
        cluster: The number of its cluster.
        index: Its number in that cluster.
        n_present: How many users that cluster has.
        draw: A uniform number for this user, slot and method.
        draws: Eight more.
        run_draw: One that a whole run shares.

    Examples:
        >>> import aoi_gym
        >>> class Rest(aoi_gym.Extension):
        ...     def may_send(self, user: aoi_gym.ExtensionUser) -> bool:
        ...         return user.since_attempt > 4
        >>> aoi_gym.evaluate("aloha:p=1", aoi_gym.Scenario(1, 1, w=1, extension=Rest())).objective
        3.0
    """

    passive_age: int
    present: bool
    sent: bool
    slot: int
    cluster: int
    index: int
    n_present: int
    draws: Floats
    run_draw: float

    def __setattr__(self, name: str, value: float) -> None:
        """The state of an extension."""


def fields_of(user: type) -> dict[str, Any]:
    """With their types."""
    return _AnyUser.__annotations__ | user.__annotations__
