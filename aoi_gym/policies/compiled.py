"""Settled policies that the engine can play without Python."""

import math
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Source
from aoi_gym.channel.state import Channel
from aoi_gym.engine.program import LONG_AGO, Players, Program, new_players
from aoi_gym.engine.slot_loop import SlotLoop, ask_every_network, started_players
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.protocol import Policy, View, level_of
from aoi_gym.support.arrays import Array, Ints


class CompiledPolicy(Policy):
    """Write `program`. The same program then acts on a `View`, for environments and pictures."""

    is_self_contained, depends_on_cost = True, False
    #: Whether its source needs no joins, because each user starts in its own steady state.
    starts_steady = False

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_program"}

    def program(self, scenario: Scenario) -> Program:
        raise NotImplementedError

    def source(self, channel: Channel, joins: Ints, rng: np.random.Generator) -> Source:
        """Begin a batch of runs."""
        program, level = self.program(channel.scenario), level_of(self)
        players = started_players(program, level, self.history, channel, joins, rng)
        return SlotLoop(program, level, players, channel.scenario)

    def timescale(self, scenario: Scenario) -> float:
        """Roughly the slots it takes the ages to forget the start, if longer than under ALOHA."""
        return 0

    def fingerprint(self) -> str | None:
        return contents_digest(self)

    def reset(self, scenario: Scenario, size: int, rng: np.random.Generator) -> None:
        self._program = program = self.program(scenario)
        whole_networks = (size, scenario.n_clusters, scenario.cluster_size)
        shape = whole_networks if level_of(self).is_central else (1, size, 1)
        self._players = new_players(program, scenario, shape, self.history, rng)

    def act(self, view: View, rng: np.random.Generator) -> Any:
        program = self._program = getattr(self, "_program", None) or self.program(view.scenario)
        players = self._players
        _show(view, players)
        ask_every_network(program, players)
        if level_of(self).is_central:
            rows, clusters, size = view.age.shape
            return players.listed.reshape(rows, -1)[:, :clusters, None] == np.arange(size)
        return rng.random(len(view.fresh)) < _plain(players.users)["chance"]


def _plain(records: Array) -> Array:
    """Fields are several times quicker to reach in a plain array."""
    return records.view(np.ndarray)


def _show(view: View, players: Players) -> None:
    """Put what the view holds where a program looks for it."""
    networks, users, known = _plain(players.networks), _plain(players.users), vars(view)
    networks["slot"] += 1
    networks["joined"] = len(users) // len(networks)
    now, fresh = networks["slot"][0], view.fresh.repeat(len(users) // len(view.fresh))
    users["joins"] = np.where(fresh, now, LONG_AGO)
    players.memory[fresh] = 0
    players.gaps[:] = view.gaps.reshape(len(users), math.prod(players.gaps.shape[1:]))
    for name in Users._fields:
        users[name] = known[name].reshape(-1)
    for name, slot in (("since_attempt", "attempted"), ("packet_age", "born"), ("age", "known")):
        if name in known:
            users[slot] = now - known[name].reshape(-1)
    if "delivered" in known:
        users["delivered"] = np.where(view.delivered.reshape(-1), now - 1, LONG_AGO)
    if "heard" in known:
        players.heard[:] = view.heard.reshape(-1)
    if "passive_age" in known:
        networks["idle"] = now - view.passive_age
