"""The channel rule, slot by slot, for many independent copies at once.

Each copy has one 64-bit key, and all its randomness is a function of that key, a purpose and a
position. So a copy behaves the same alone, in a batch, and after pickling.
"""

from typing import Any

import numpy as np

from aoi_gym.arrays import Array, Bits, Floats, Ints, Keys
from aoi_gym.channel.splitmix import bits, uniform
from aoi_gym.jit import kernel

ERASURES, START_AGES, START_MEMORY, COINS, NEXT_EPISODE = range(5)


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
    size, first = np.uint64(cluster_size), np.uint64(0)
    for copy in range(copies):
        anyone = np.uint64(0)
        total = 0.0
        for cluster in range(clusters):
            senders = sender = np.uint64(0)
            # A while loop stays scalar, which beats vector code on clusters this short.
            user, end = first, first + size
            while user < end:
                senders += sends[user]
                sender = user if sends[user] else sender
                user += np.uint64(1)
            delivered = senders == 1
            if erasure > 0 and _is_lost(keys[copy], slot * clusters + cluster, erasure):
                delivered = False
            ages[sender] += (1 - ages[sender]) * np.int64(delivered)
            anyone |= senders
            first = end
        passive[copy] = 1 + passive[copy] * np.int64(anyone != 0)
        if z == 1:
            whole = 0
            for user in range(users):
                whole += active[copy, user]
            total, passive_cost = float(whole), float(passive[copy])
        else:
            for user in range(users):
                age = float(active[copy, user])
                total += age * age if z == 2 else age**z
            passive_cost = float(passive[copy]) ** z
        reward[copy] = -(w * total / users + (1 - w) * passive_cost)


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
def draw_losses(keys: Keys, slot: int, erasure: float, lost: Array) -> None:
    """Mark the (copy, cluster, slot) cells in which `advance` erases a lone transmission."""
    copies, clusters, slots = lost.shape
    for copy in range(copies):
        for cluster in range(clusters):
            for step in range(slots):
                position = (slot + step) * clusters + cluster
                lost[copy, cluster, step] = _is_lost(keys[copy], position, erasure)


@kernel
def draw_uniforms(keys: Keys, purpose: int, first: int, count: int) -> Floats:
    draws = np.empty((keys.size, count))
    for copy in range(keys.size):
        key = bits(keys[copy], purpose)
        for index in range(count):
            draws[copy, index] = uniform(key, first + index)
    return draws


@kernel
def next_keys(keys: Keys) -> Keys:
    following = np.empty_like(keys)
    for copy in range(keys.size):
        following[copy] = bits(keys[copy], NEXT_EPISODE)
    return following
