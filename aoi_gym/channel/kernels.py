"""The channel rule, slot by slot, for many independent copies at once.

Each copy has one 64-bit key, and all its randomness is a function of that key, a purpose and a
position. So a copy behaves the same alone, in a batch, and after pickling.
"""

from typing import Any

import numpy as np

from aoi_gym.arrays import Array, Bits, Features, Floats, Ints, Keys
from aoi_gym.channel.splitmix import bits, uniform
from aoi_gym.jit import kernel

ERASURES, START_AGES, START_MEMORY, COINS, NEXT_EPISODE = range(5)
_TICKET = 2**40


@kernel
def _is_lost(key: Any, position: int, erasure: float) -> bool:
    return uniform(bits(key, ERASURES), position) < erasure


@kernel
def advance(
    active: Ints,
    passive: Ints,
    sending: Bits,
    keys: Keys,
    slot: int,
    cluster_size: int,
    erasure: float,
    w: float,
    z: int,
    reward: Floats,
) -> None:
    """Play one slot: update the ages in place and write minus each copy's cost."""
    copies, users = active.shape
    clusters = users // cluster_size
    ages, sends = active.reshape(-1), sending.reshape(-1)
    for user in range(ages.size):
        ages[user] += 1
    first = np.uint64(0)
    for copy in range(copies):
        anyone = 0
        for cluster in range(clusters):
            # One sum both counts the senders and names a lone one.
            tickets = 0
            for _ in range(cluster_size):
                tickets += sends[first] * (_TICKET + np.int64(first))
                first += np.uint64(1)
            delivered = _TICKET <= tickets < 2 * _TICKET
            if erasure > 0 and _is_lost(keys[copy], slot * clusters + cluster, erasure):
                delivered = False
            sender = np.uint64(tickets - _TICKET) if delivered else first - np.uint64(1)
            ages[sender] = 1 if delivered else ages[sender]
            anyone |= tickets
        passive[copy] = 1 + passive[copy] * np.int64(anyone != 0)
    for copy in range(copies):
        total, whole = 0.0, 0
        if z == 1:
            for user in range(users):
                whole += active[copy, user]
        else:
            for user in range(users):
                age = float(active[copy, user])
                total += age * age if z == 2 else age**z
        passive_cost = float(passive[copy]) if z == 1 else float(passive[copy]) ** z
        reward[copy] = -(w / users * (total + whole) + (1 - w) * passive_cost)


@kernel
def squash_ages(active: Ints, passive: Ints, size: int, passive_unit: float, out: Features) -> None:
    """Each copy's ages, the passive one last, as (age − unit) / (age + unit) in the flat `out`."""
    copies, users = active.shape
    unit, place = np.float32(size), np.uint64(0)
    for copy in range(copies):
        for user in range(users):
            out[place + np.uint64(user)] = active[copy, user]
        place += np.uint64(users + 1)
    for index in range(len(out)):  # one long loop, so that the divisions vectorise
        out[index] = (out[index] - unit) / (out[index] + unit)
    for copy in range(copies):
        age = passive[copy]
        out[copy * (users + 1) + users] = (age - passive_unit) / (age + passive_unit)


@kernel
def advance_alone(
    active: Ints,
    passive: Ints,
    sending: Bits,
    keys: Keys,
    slot: int,
    size: int,
    erasure: float,
    w: float,
    z: int,
    passive_unit: float,
    squashed: Features,
    ages: Ints,
) -> float:
    """`advance` and `squash_ages` for one copy, where calls cost more than the work does."""
    reward = np.empty(1)
    advance(active, passive, sending, keys, slot, size, erasure, w, z, reward)
    squash_ages(active, passive, size, passive_unit, squashed)
    for cluster in range(len(ages)):
        for user in range(size):
            ages[cluster, user] = active[0, cluster * size + user]
    return float(reward[0])


@kernel
def advance_markov(
    active: Ints,
    passive: Ints,
    sending: Bits,
    keys: Keys,
    slot: int,
    cluster_size: int,
    erasure: float,
    w: float,
    z: int,
    rates: Floats,
    slots: int,
) -> Floats:
    """Play `slots` slots with every user on its copy's chain (r, s); return the mean reward."""
    copies, users = active.shape
    reward, mean = np.empty(copies), np.zeros(copies)
    for now in range(slot, slot + slots):
        for copy in range(copies):
            key = bits(keys[copy], COINS)
            start, stay = rates[copy, 0], 1 - rates[copy, 1]
            for user in range(users):
                chance = stay if sending[copy, user] else start
                sending[copy, user] = uniform(key, now * users + user) < chance
        advance(active, passive, sending, keys, now, cluster_size, erasure, w, z, reward)
        for copy in range(copies):
            mean[copy] += reward[copy] / slots
    return mean


@kernel
def toss_coins(keys: Keys, slot: int, chances: Floats, indices: Ints) -> Bits:
    """One slot's decisions from a table. Column 0 of `indices` counts from 1, a row per user."""
    users = len(indices) // len(keys)
    sending = np.empty((len(keys), users), dtype=np.uint8)
    for copy in range(len(keys)):
        key = bits(keys[copy], COINS)
        for user in range(users):
            chance = chances[min(indices[copy * users + user, 0], len(chances)) - 1]
            sending[copy, user] = uniform(key, slot * users + user) < chance
    return sending


@kernel
def draw_losses(keys: Keys, slot: int, erasure: float, lost: Array) -> None:
    """Mark the (copy, cluster, slot) cells in which `advance` erases a lone transmission."""
    copies, clusters, slots = lost.shape
    for copy in range(copies):
        for cluster in range(clusters):
            for step in range(slots):
                position = (slot + step) * clusters + cluster
                lost[copy, cluster, step] = _is_lost(keys[copy], position, erasure)


@kernel
def draw_uniforms(keys: Keys, purpose: int, count: int) -> Floats:
    draws = np.empty((keys.size, count))
    for copy in range(keys.size):
        key = bits(keys[copy], purpose)
        for index in range(count):
            draws[copy, index] = uniform(key, index)
    return draws


@kernel
def next_keys(keys: Keys) -> Keys:
    following = np.empty_like(keys)
    for copy in range(keys.size):
        following[copy] = bits(keys[copy], NEXT_EPISODE)
    return following
