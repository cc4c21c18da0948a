"""The state of a batch of networks, and what can be known of it.

Times are kept as slot numbers, so a user that does nothing in a slot costs nothing.
"""

import functools
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, records
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.support.arrays import Array, Ints, Keys

LONG_AGO = -(2**61)
MAX_HISTORY = 32

USER = np.dtype(
    [
        ("received", np.int64),  # the slot in which its newest delivered packet arrived
        ("packet_age", np.int64),  # the slots since its newest packet arrived
        ("last_attempt", np.int64),
        ("last_delivery", np.int64),
        ("joined", np.int64),  # its first slot
        *((name, np.float64) for name in Users._fields),  # weight, erasure and arrival
    ],
    align=True,
)
CLUSTER = np.dtype(
    [
        ("n_senders", np.int64),
        ("heard", np.int64),  # what its last slot sounded like
    ]
)
NETWORK = np.dtype(
    [
        ("slot", np.int64),  # the slot that is about to be played
        ("last_idle", np.int64),  # the last slot in which nobody sent
        ("key", np.uint64),  # of all its randomness
        ("has_arrivals", np.int64),
        *((name, type(number)) for name, number in Scenario().numbers().items()),
    ]
)


class State(NamedTuple):
    """Independent copies of a network of C clusters of N users."""

    networks: Any  # (copies,) of NETWORK
    clusters: Any  # (copies, C) of CLUSTER
    users: Any  # (copies, C, N) of USER
    gaps: Ints  # (copies, C, N, history): a user's last gaps between attempts, newest first
    senders: Array  # (copies, C, N + 1): the first n_senders are the users that send


class Knowledge(NamedTuple):
    """All that can be known of a user. `levels` says how much of it each policy is shown."""

    since_attempt: Any
    gaps: Any
    fresh: Any
    packet_age: Any
    weight: Any
    erasure: Any
    arrival: Any
    age: Any
    gain: Any
    delivered: Any
    heard: Any
    passive_age: Any


@helper
def knowledge(network: Any, cluster: Any, user: Any, gaps: Any) -> Knowledge:
    """Of one user's records in a kernel, or of whole columns of them in NumPy."""
    age = network.slot - user.received
    return Knowledge(
        since_attempt=network.slot - user.last_attempt,
        gaps=gaps,
        fresh=user.joined == network.slot,
        packet_age=user.packet_age,
        weight=user.weight,
        erasure=user.erasure,
        arrival=user.arrival,
        age=age,
        gain=age - user.packet_age,
        delivered=user.last_delivery == network.slot - 1,
        heard=cluster.heard,
        passive_age=network.slot - network.last_idle,
    )


@helper
def knowledge_of(state: State, copy: int, cluster: int, user: int) -> Knowledge:
    return knowledge(
        state.networks[copy],
        state.clusters[copy, cluster],
        state.users[copy, cluster, user],
        state.gaps[copy, cluster, user],
    )


def blank_state(
    scenario: Scenario, keys: Keys, history: int = 0, shape: tuple[int, int] | None = None
) -> State:
    """At slot 0, with every age 1. `shape` replaces (C, N), and then the users get no numbers."""
    copies, (clusters, size) = len(keys), shape or (scenario.n_clusters, scenario.cluster_size)
    networks, users = records(copies, NETWORK), records((copies, clusters, size), USER)
    network, cluster_of_users = _blank_records(scenario)
    networks[:] = network
    networks["key"] = keys
    users[:] = cluster_of_users if shape is None else cluster_of_users[0]
    return State(
        networks=networks,
        clusters=records((copies, clusters), CLUSTER),
        users=users,
        gaps=np.zeros((*users.shape, history), dtype=np.int64),
        senders=np.zeros((copies, clusters, size + 1), dtype=np.int32),
    )


@functools.lru_cache(maxsize=64)
def _blank_records(scenario: Scenario) -> tuple[Array, Array]:
    network, users = np.zeros(1, NETWORK), np.zeros(scenario.cluster_size, USER)
    for name, number in scenario.numbers().items():
        network[name] = number
    network["last_idle"], network["has_arrivals"] = -1, scenario.has_arrivals
    for name, numbers in scenario.users._asdict().items():
        users[name] = numbers
    users["received"], users["last_attempt"], users["last_delivery"] = -1, -1, LONG_AGO
    return network, users
