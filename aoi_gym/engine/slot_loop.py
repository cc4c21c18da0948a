"""The one loop that plays any compiled policy, at any level, in any scenario."""

import functools
from typing import Any, NamedTuple

import numba
import numpy as np
from numba import types

from aoi_gym.accelerators.block import COUNTED_GAPS, Block
from aoi_gym.channel.rule import DELIVERY, arrives, is_erased, outcome
from aoi_gym.channel.state import Channel, spread_out
from aoi_gym.compiler.jit import IS_COMPILING, helper, kernel
from aoi_gym.engine.program import Players, Program, born, new_players
from aoi_gym.model.levels import Level
from aoi_gym.model.randomness import uniform
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.support.arrays import Array, Ints


class Room(NamedTuple):
    """What playing a slot writes to, besides the players."""

    senders: Ints
    attempt_gaps: Ints
    cells: Array
    ticket: int


class SlotLoop:
    def __init__(
        self, program: Program, level: Level, players: Players, scenario: Scenario
    ) -> None:
        self._program, self._is_central, self._players = program, level.is_central, players
        self._senders, self.attempt_gaps, *_ = room_for_one_slot(scenario, 1)

    def fill(self, block: Block) -> None:
        state = (self._players, self._is_central, self._senders, self.attempt_gaps)
        _call(_play, self._program, *state, block.cells, block.ticket)


def started_players(
    program: Program,
    level: Level,
    history: int,
    channel: Channel,
    joins: Ints,
    rng: np.random.Generator,
) -> Players:
    """They start from the gains of `channel`, with each user keeping its own until it `joins`."""
    scenario, runs = channel.scenario, len(channel.keys)
    shape = (runs, scenario.n_clusters, scenario.cluster_size)
    players = new_players(program, scenario, shape, history, rng)
    networks, users, gains = players.networks, players.users, channel.fact("gain").reshape(-1)
    networks.channel_key, networks.idle = channel.keys, -channel.passive
    for name in Users._fields:
        users[name] = channel.fact(name).reshape(-1)
    remembered = spread_out(rng.random((len(users), 1 + history)), scenario)
    since_attempt = np.minimum(remembered[:, 0], gains) if level.hears_channel else remembered[:, 0]
    users.joins, players.gaps[:] = joins.reshape(-1), remembered[:, 1:]
    users.attempted, users.born = users.joins - since_attempt, -channel.packet_age.reshape(-1)
    users.known = -gains  # counted from the user's packet, once it joins
    players.listed[:] = (np.argsort(joins, kind="stable") + networks.first[:, None]).reshape(-1)
    return players


def room_for_one_slot(scenario: Scenario, runs: int) -> Room:
    block = Block.silent(scenario, runs, 0, 1)
    senders = np.empty(scenario.n_users + 1, np.int64)
    return Room(senders, np.zeros(COUNTED_GAPS, dtype=np.int64), block.cells, block.ticket)


def ask_every_network(program: Program, players: Players) -> None:
    _call(_ask_every_network, program, players)


def _call(loop: Any, program: Program, players: Players, *arguments: Any) -> None:
    """Under one fixed type for every policy, so that the loop is compiled only once."""
    if IS_COMPILING:
        kinds = tuple(getattr(each, "dtype", None) for each in arguments)
        entries = _entries(loop)
        if kinds not in entries:
            shared = numba.typeof(players)
            policy = types.FunctionType(types.void(shared, types.int64))
            entries[kinds] = loop.compile((policy, shared, *map(numba.typeof, arguments)))
        loop = entries[kinds]
    try:
        loop(program.ask, players, *arguments)
    except Exception as error:
        raise program.explain(error, players) from None


@functools.cache
def _entries(loop: Any) -> dict[Any, Any]:
    return {}


@kernel
def _ask_every_network(ask: Any, players: Players) -> None:
    for run in range(len(players.networks)):
        ask(players, run)


@kernel
def _play(
    ask: Any,
    players: Players,
    is_central: bool,
    senders: Ints,
    attempt_gaps: Ints,
    cells: Array,
    ticket: int,
) -> None:
    room = Room(senders, attempt_gaps, cells, ticket)
    for run in range(len(cells)):
        for step in range(cells.shape[2]):
            admit(players, run)
            ask(players, run)
            _play_slot(players, run, is_central, room, step)


@helper
def admit(players: Players, run: int) -> None:
    """Let in the users that join in this slot."""
    network = players.networks[run]
    while network.joined < network.n_clusters * network.cluster_size:
        user = players.users[players.listed[network.first + network.joined]]
        if user.joins > network.slot:
            break
        user.known += born(network, user)
        network.joined += 1


@helper
def play_one_slot(players: Players, run: int, room: Room) -> None:
    """For a kernel that sets the users' chances itself, and looks at every slot."""
    for cluster in range(room.cells.shape[1]):
        room.cells[run, cluster, 0] = 0
    _play_slot(players, run, False, room, 0)


@helper
def _play_slot(players: Players, run: int, is_central: bool, room: Room, step: int) -> None:
    users, listed, gaps, network = (
        players.users,
        players.listed,
        players.gaps,
        players.networks[run],
    )
    senders, attempt_gaps, cells, ticket = room
    first, size, key = network.first, network.cluster_size, network.channel_key
    slot, clusters, count = network.slot, cells.shape[1], 0
    if is_central:
        for cluster in range(clusters):
            senders[count] = first + cluster * size + listed[first + cluster]
            count += listed[first + cluster] >= 0
    else:
        coin_key, coins = network.coin_key, slot * len(users)
        for index in range(np.uint64(first), np.uint64(first + clusters * size)):
            senders[np.uint64(count)] = index
            count += uniform(coin_key, coins + np.int64(index)) < users[index].chance
    for sender in range(count):
        index = senders[sender]
        user = users[np.uint64(index)]
        cells[run, np.uint64(user.cluster - run * clusters), step] += ticket + user.seat
        attempt_gaps[np.uint64(min(slot - user.attempted, len(attempt_gaps) - 1))] += 1
        for place in range(gaps.shape[1] - 1, -1, -1):
            gaps[index, place] = gaps[index, place - 1] if place else slot - user.attempted
        user.attempted = slot
    network.idle = network.idle if count else slot
    for cluster in range(clusters):
        cell = cells[run, cluster, step]
        crowd = np.int64(cell >= ticket) + np.int64(cell >= 2 * ticket)
        user = users[np.uint64(first + cluster * size + (cell - ticket) * (crowd == 1))]
        erased = user.erasure > 0 and is_erased(key, slot, cluster, clusters, user.erasure)
        players.heard[np.uint64(run * clusters + cluster)] = sound = outcome(crowd, erased)
        user.known += (born(network, user) - user.known) * (sound == DELIVERY)
        user.delivered += (slot - user.delivered) * (sound == DELIVERY)

    network.slot += 1
    for column in range(clusters * size * network.has_arrivals):
        user = users[np.uint64(first + column)]
        arrived = arrives(key, slot + 1, column, clusters * size, user.arrival)
        user.born += (slot + 1 - user.born) * arrived
