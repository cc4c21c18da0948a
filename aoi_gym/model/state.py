"""The state of a batch of networks, and what can be known of it."""

import collections
import functools
from typing import TYPE_CHECKING, Annotated, Any, NamedTuple, TypeAlias

import numpy as np

from aoi_gym.compiler.jit import helper, records, written_helper
from aoi_gym.model.hooks import FIRST_STATE
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Bits, Flags, Floats, Ints, Keys

MAX_HISTORY = 32
_WORD = "U8"

NETWORK = np.dtype(
    [
        ("slot", np.int64),  # the slot that is about to be played
        ("passive_age", np.int64),
        ("key", np.uint64),  # of all its randomness
        ("n_present", np.int64),  # of its users
        # These three share a word, as larger records slow a vector (against_release.py).
        ("has_arrivals", np.int16),
        ("has_own_cost", np.int16),  # whether an extension gives an active user's
        ("n_seen", np.int32),  # how many columns of the extensions' state a controller sees
        *(
            (name, _WORD if isinstance(value, str) else type(value))
            for name, value in Scenario().numbers().items()
        ),
    ],
    align=True,
)
CLUSTER = np.dtype(
    [
        ("heard", np.int32),  # what its last slot sounded like
        ("n_senders", np.int32),  # in that slot
        ("has_collision", np.int32),
        ("n_present", np.int32),
        ("last_sender", np.int64),  # the highest of them, if any delivered
    ],
    align=True,
)


class Own(NamedTuple):
    """Declares something that each user has. Rules, views, features and newcomers follow this."""

    dtype: type
    #: The lowest feedback level that knows it, or None if nobody does.
    level: str | None
    #: What it is at slot 0, and for a newcomer unless that `inherits` it with the seat.
    start: float = 0
    inherits: bool = False
    #: Whether it joins every observation of its level. The others' features are listed by hand.
    is_observed: bool = False


class State(NamedTuple):
    """Independent copies of a network of C clusters of N users.

    Clusters and users are numbered through all the copies: there are copies·C and copies·C·N.
    """

    networks: Any  # (copies,) of NETWORK
    clusters: Any  # (clusters,) of CLUSTER
    #: 1 in the slot after an attempt.
    since_attempt: Annotated[Ints, Own(np.int64, "none", start=1)]
    #: (users, history): its last gaps between attempts, newest first.
    gaps: Annotated[Ints, Own(np.int64, "none")]
    #: Whether this is its first slot.
    fresh: Annotated[Flags, Own(np.bool_, "none", start=True)]
    #: 0 if its newest packet arrived in this slot.
    packet_age: Annotated[Ints, Own(np.int64, "none", inherits=True)]
    weight: Annotated[Floats, Own(np.float64, "none", inherits=True)]
    erasure: Annotated[Floats, Own(np.float64, "none", inherits=True)]
    arrival: Annotated[Floats, Own(np.float64, "none", inherits=True)]
    #: 0 in an empty seat.
    age: Annotated[Ints, Own(np.int64, "ack", start=1)]
    #: In the last slot.
    delivered: Annotated[Flags, Own(np.bool_, "ack")]
    #: 1 if it sends, set by whoever acts.
    sending: Annotated[Bits, Own(np.uint8, None, inherits=True)]
    #: Kept only with `burst`.
    link_is_bad: Annotated[Flags, Own(np.bool_, None, inherits=True)]
    #: (users, columns): the extensions' state, laid out as `hooks` says. They give its levels.
    extra: Annotated[Floats, Own(np.float64, None)]
    workspace: Floats  # for `hooks`; empty unless the extensions are played


USER_STATE: dict[str, Own] = {
    name: kind.__metadata__[0]
    for name, kind in State.__annotations__.items()
    if hasattr(kind, "__metadata__")
}
#: What else can be known of a user, with its level and how it follows from the state.
DERIVED = {
    "gain": ("ack", "state.age[user] - state.packet_age[user]"),
    "heard": ("sense", "np.int64(state.clusters[cluster].heard)"),
    "passive_age": ("central", "state.networks[copy].passive_age"),
    "present": ("central", "state.age[user] > 0"),
}
#: The lowest level that knows each fact.
LEVEL_OF_FACT = {name: own.level for name, own in USER_STATE.items() if own.level}
LEVEL_OF_FACT |= {name: level for name, (level, _) in DERIVED.items()}

#: All that can be known of a user. `levels` says how much of it each policy is shown.
if TYPE_CHECKING:
    Knowledge: TypeAlias = Any
else:
    Knowledge = collections.namedtuple("Knowledge", [*LEVEL_OF_FACT, "extra"])

_READINGS = [
    DERIVED[name][1] if name in DERIVED else f"state.{name}[user]" for name in Knowledge._fields
]
knowledge = written_helper(
    f"def knowledge(state, copy, cluster, user): return Knowledge({', '.join(_READINGS)})",
    Knowledge=Knowledge,
)

_FORGETTING = [
    f"state.{name}[user] = {own.start}"
    for name, own in USER_STATE.items()
    if not own.inherits and name not in ("gaps", "extra")
]
_start_afresh = written_helper(f"def start_afresh(state, user): {'; '.join(_FORGETTING)}")


@helper
def forget(state: State, user: int) -> None:
    """Puts a newcomer in a seat. The caller draws its past."""
    _start_afresh(state, user)
    for column in range(state.extra.shape[1]):
        state.extra[user, column] = 0


@helper
def shape_of(state: State) -> tuple[int, int, int]:
    """The copies, the clusters of each, and the users of each cluster."""
    copies, clusters = len(state.networks), len(state.clusters)
    return copies, clusters // copies, len(state.age) // clusters


@helper
def members(group: int, size: int) -> range:
    """The clusters of a copy, or the users of a cluster or a copy."""
    first = group * size
    first = first if first > 0 else 0  # spares the compiled code a test for negative indices
    return range(first, first + size)


def blank_state(
    scenario: Scenario, keys: Keys, history: int = 0, shape: tuple[int, int] | None = None
) -> State:
    """At slot 0, with every age 1. `shape` replaces (C, N), for users of the caller's own."""
    clusters, size = shape or (scenario.n_clusters, scenario.cluster_size)
    networks, users = records(len(keys), NETWORK), len(keys) * clusters * size
    networks[:] = blank_network(scenario)
    networks["key"], networks["n_present"] = keys, clusters * size
    by_cluster = records(len(keys) * clusters, CLUSTER)
    by_cluster["n_present"] = size
    own: dict[str, Any] = {
        name: np.full(users, each.start, each.dtype) for name, each in USER_STATE.items()
    }
    own["gaps"] = np.zeros((users, history), np.int64)
    columns = FIRST_STATE + len(scenario.extensions.state) if scenario.extension else 0
    own["extra"], own["workspace"] = np.zeros((users, columns)), np.zeros(0)
    for name, values in scenario.users._asdict().items():
        own[name] = np.tile(values[:size], users // size)
    return State(networks, by_cluster, **own)


@functools.lru_cache(maxsize=64)
def blank_network(scenario: Scenario) -> Any:
    network = records(1, NETWORK)
    for name, number in scenario.numbers().items():
        network[name] = number
    network["passive_age"], network["has_arrivals"] = 1, scenario.has_arrivals
    network["has_own_cost"] = scenario.extensions.define("cost")
    network["n_seen"] = len(scenario.extensions.seen_at("central"))
    return network
