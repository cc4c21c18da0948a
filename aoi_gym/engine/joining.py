"""Users join one by one, so that they share no clock."""

from typing import NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.hooks import BEGIN, call_hooks
from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, forget
from aoi_gym.support.arrays import Flags, Ints

#: In a jam users join this many times as fast: faster than they can be served, yet out of step.
_JAMMED_HASTE = 16
#: When a user joins a policy that it does not follow.
NEVER = 2**62


def stagger_slots(scenario: Scenario) -> int:
    """The starts of a cluster's users are spread over this many slots."""
    return 8 * scenario.cluster_size + 256


def last_join(level: Level, scenario: Scenario) -> int:
    return 0 if level.is_central else stagger_slots(scenario) * (1 + level.staggers_clusters)


def join_slots(
    level: Level, channel: Channel, rng: np.random.Generator, jammed: bool | Flags
) -> Ints:
    """For each user of each copy."""
    if level.is_central:
        return np.zeros(channel.shape, np.int64)
    span = stagger_slots(channel.scenario)
    joins = rng.integers(span, size=channel.shape)
    joins[np.broadcast_to(jammed, len(joins))] //= _JAMMED_HASTE
    if level.staggers_clusters:  # in a jam too, since a cluster could keep a clock for ever
        joins += rng.integers(span, size=(*channel.shape[:2], 1))
    return joins


class Joining(NamedTuple):
    """For each user, the slot from which it acts and the counts that it then has."""

    slots: Ints
    last_slot: int
    gains: Ints
    since_attempt: Ints

    @classmethod
    def as_they_are(cls, channel: Channel, slots: Ints) -> "Joining":
        gains, since_attempt = channel.fact("gain"), channel.state.since_attempt.copy()
        return cls(slots.reshape(-1), int(slots.max()), gains.reshape(-1), since_attempt)


def start_attempts(channel: Channel, level: Level, rng: np.random.Generator) -> None:
    """Give each user a random past."""
    users, history = channel.state.gaps.shape
    slots = spread_out(rng.random((users, 1 + history)), channel.scenario)
    channel.set_attempts(slots, channel.fact("gain") if level.hears_channel else None)


@helper
def admit(state: State, joining: Joining) -> None:
    """Counts that had grown before a user joined would tell it when the others began."""
    now = state.networks["slot"][0]
    if now > joining.last_slot:
        return
    for user in range(len(joining.slots)):
        if joining.slots[user] == now and state.age[user]:
            forget(state, user)
            state.age[user] = state.packet_age[user] + max(joining.gains[user], 1)
            state.since_attempt[user] = joining.since_attempt[user]
            call_hooks(state, BEGIN, user, user + 1)


@kernel
def admit_once(state: State, joining: Joining) -> None:
    admit(state, joining)
