"""The state of a batch of networks, and what can be known of it."""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, records
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Bits, Flags, Floats, Ints, Keys

MAX_HISTORY = 32
_WORD = "U8"

NETWORK = np.dtype(
    [
        ("slot", np.int64),  # the slot that is about to be played
        ("passive_age", np.int64),
        ("key", np.uint64),  # of all its randomness
        ("has_arrivals", np.int64),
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
        ("last_sender", np.int64),  # the highest of them, if any delivered
    ],
    align=True,
)


class State(NamedTuple):
    """Independent copies of a network of C clusters of N users.

    Clusters and users are numbered through all the copies: there are copies·C and copies·C·N.
    """

    networks: Any  # (copies,) of NETWORK
    clusters: Any  # (clusters,) of CLUSTER
    age: Ints  # (users,)
    packet_age: Ints  # (users,): 0 if its newest packet arrived in this slot
    since_attempt: Ints  # (users,): 1 in the slot after an attempt
    gaps: Ints  # (users, history): its last gaps between attempts, newest first
    sending: Bits  # (users,): 1 if it sends, set by whoever acts
    delivered: Flags  # (users,): in the last slot
    fresh: Flags  # (users,): whether this is its first slot
    link_is_bad: Flags  # (users,): kept only with `burst`, and known to nobody
    weight: Floats  # (users,)
    erasure: Floats  # (users,)
    arrival: Floats  # (users,)


class Knowledge(NamedTuple):
    """All that can be known of a user. `levels` says how much of it each policy is shown."""

    since_attempt: int
    gaps: Ints
    fresh: bool
    packet_age: int
    weight: float
    erasure: float
    arrival: float
    age: int
    gain: int
    delivered: bool
    heard: int
    passive_age: int


@helper
def knowledge(state: State, copy: int, cluster: int, user: int) -> Knowledge:
    return Knowledge(
        since_attempt=state.since_attempt[user],
        gaps=state.gaps[user],
        fresh=state.fresh[user],
        packet_age=state.packet_age[user],
        weight=state.weight[user],
        erasure=state.erasure[user],
        arrival=state.arrival[user],
        age=state.age[user],
        gain=state.age[user] - state.packet_age[user],
        delivered=state.delivered[user],
        heard=np.int64(state.clusters[cluster].heard),  # type: ignore[arg-type]
        passive_age=state.networks[copy].passive_age,
    )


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
    networks["key"] = keys
    numbers = {
        name: np.tile(values[:size], users // size)
        for name, values in scenario.users._asdict().items()
    }
    return State(
        networks=networks,
        clusters=records(len(keys) * clusters, CLUSTER),
        age=np.ones(users, np.int64),
        packet_age=np.zeros(users, np.int64),
        since_attempt=np.ones(users, np.int64),
        gaps=np.zeros((users, history), np.int64),
        sending=np.zeros(users, np.uint8),
        delivered=np.zeros(users, np.bool_),
        fresh=np.ones(users, np.bool_),
        link_is_bad=np.zeros(users, np.bool_),
        **numbers,
    )


@functools.lru_cache(maxsize=64)
def blank_network(scenario: Scenario) -> Any:
    network = records(1, NETWORK)
    for name, number in scenario.numbers().items():
        network[name] = number
    network["passive_age"], network["has_arrivals"] = 1, scenario.has_arrivals
    return network
