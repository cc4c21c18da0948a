"""`starts="mixed"`: episodes that begin jammed half of the time.

A good policy hardly ever meets a jam, and so drifts towards one that cannot get out of it.
"""

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.channel import START_SPREAD
from aoi_gym.model.hooks import BEGIN, call_hooks
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.state import State, forget, members, shape_of
from aoi_gym.model.step import IDLE, RESTARTS
from aoi_gym.support.arrays import Flags

STARTS = ("random", "mixed")
#: An episode's usual length, in the scenario's units of time.
EPISODE_UNITS = 60
#: In a jam every user is older by up to this many of them.
JAM_UNITS = 12


@kernel
def restart(state: State, is_chosen: Flags, oldest_jam: int) -> None:
    """The chosen copies begin a new episode with fresh users. Packets and links carry on."""
    copies, clusters, size = shape_of(state)
    for copy in range(copies):
        if is_chosen[copy]:
            _restart_copy(state, copy, clusters, size, oldest_jam)
            call_hooks(state, BEGIN, copy * clusters * size, (copy + 1) * clusters * size)


@helper
def _restart_copy(state: State, copy: int, clusters: int, size: int, oldest_jam: int) -> None:
    network, spread = state.networks[copy], START_SPREAD * size
    key = bits(bits(network.key, RESTARTS), network.slot)
    is_jammed = uniform(key, 0) < 0.5
    extra_age = int(uniform(key, 1) * oldest_jam) if is_jammed else 0
    network.passive_age = 1
    for cluster in members(copy, clusters):
        state.clusters[cluster].heard = IDLE
    for place, user in enumerate(members(copy, clusters * size)):
        if not state.age[user]:
            continue
        forget(state, user)
        own_key = bits(key, 2 + place)
        gain = 1 + int(uniform(own_key, 0) * spread) + extra_age
        state.age[user] = state.packet_age[user] + gain
        state.since_attempt[user] = min(1 + int(uniform(own_key, 1) * spread), gain)
        for gap in range(state.gaps.shape[1]):
            state.gaps[user, gap] = 1 + int(uniform(own_key, 2 + gap) * spread)
