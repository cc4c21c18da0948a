"""What the slot loop and a compiled policy share: the users' state, and how a policy is asked.

Times are kept as slot numbers, so a user that does nothing in a slot costs nothing.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.model.randomness import random_keys, uniform
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.support.arrays import Bits, Floats, Ints

LONG_AGO = -(2**61)

# The slots of the newest packet delivered and held, the last attempt and delivery, and the start.
_SLOTS = ("known", "born", "attempted", "delivered", "joins")
_USER = np.dtype(
    [
        *((name, np.int64) for name in _SLOTS),
        *((name, np.float64) for name in ("chance", *Users._fields)),
        *((name, np.int32) for name in ("seat", "cluster")),
    ],
    align=True,
)
_NETWORK = np.dtype(
    [
        *((name, np.int64) for name in ("slot", "idle", "first", "joined", "asking")),
        *((name, np.int64) for name in ("cluster_size", "n_clusters", "z", "has_arrivals")),
        *((name, np.uint64) for name in ("channel_key", "draw_key", "coin_key")),
        ("w", np.float64),
    ],
    align=True,
)


class Players(NamedTuple):
    """A batch of networks. A network's users lie together, from its `first` on."""

    #: Two arrays of records.
    networks: Any
    users: Any
    #: From a network's `first` on: its users in the order of joining, or a controller's choices.
    listed: Ints
    heard: Bits
    gaps: Ints
    memory: Floats
    data: Floats


@dataclass(frozen=True)
class Program:
    """A compiled policy in one scenario."""

    #: A kernel of (players, the network's number). In each slot it sets the `chance` of each user
    #: that has joined, or at `central` it calls `choose` for each cluster.
    ask: Any
    #: The parameters or weights, as `players.data`.
    data: Floats = field(default_factory=lambda: np.zeros(0))
    #: Floats that each user keeps, 0 at its start.
    memory: int = 0
    #: Turns an error from the kernel into the one to raise.
    explain: Callable[[Exception, Players], Exception] = lambda error, players: error


def new_players(
    program: Program,
    scenario: Scenario,
    shape: tuple[int, int, int],
    history: int,
    rng: np.random.Generator,
) -> Players:
    """`shape` is (networks, clusters, users of each). Times and own numbers are left to fill in."""
    (count, clusters, size), everyone = shape, np.arange(np.prod(shape))
    networks, users = np.zeros(count, _NETWORK), np.zeros(len(everyone), _USER)
    for name in ("cluster_size", "n_clusters", "w", "z", "has_arrivals"):
        networks[name] = getattr(scenario, name)
    networks["first"] = everyone[:: clusters * size]
    networks["draw_key"], networks["coin_key"] = random_keys(rng, count), random_keys(rng, count)
    users["cluster"], users["seat"] = np.divmod(everyone, size)
    users["delivered"], networks["asking"] = LONG_AGO, -1
    return Players(
        networks.view(np.recarray),
        users.view(np.recarray),
        everyone,
        np.zeros(count * clusters, dtype=np.uint8),
        np.zeros((len(users), history), dtype=np.int64),
        np.zeros((len(users), program.memory)),
        np.array(program.data, dtype=np.float64),
    )


@helper
def born(network: Any, user: Any) -> Any:
    """The slot in which the user's newest packet arrived."""
    return user.born if network.has_arrivals else network.slot


@helper
def gain(players: Players, run: int, cluster: int, seat: int) -> Any:
    network = players.networks[run]
    user = players.users[np.uint64(network.first + cluster * network.cluster_size + seat)]
    return born(network, user) - user.known


@helper
def packet_age(players: Players, run: int, cluster: int, seat: int) -> Any:
    network = players.networks[run]
    user = players.users[np.uint64(network.first + cluster * network.cluster_size + seat)]
    return network.slot - born(network, user)


@helper
def passive_age(players: Players, run: int) -> Any:
    return players.networks[run].slot - players.networks[run].idle


@helper
def draw(players: Players, run: int, index: int) -> float:
    """A uniform number that is new in each slot, for each index below the number of users."""
    network = players.networks[run]
    return uniform(network.draw_key, network.slot * len(players.users) + index)


@helper
def choose(players: Players, run: int, cluster: int, seat: int) -> None:
    """The one user of the cluster that transmits, or -1 for nobody."""
    players.listed[players.networks[run].first + cluster] = seat
