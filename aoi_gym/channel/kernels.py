"""Steps many independent copies of the channel by one slot, as the environments do."""

import numpy as np

from aoi_gym.channel.rule import COINS, DELIVERY, NEXT_EPISODE, arrives, is_erased, outcome
from aoi_gym.compiler.jit import allocating_kernel, helper
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.scenario import weighted_sum
from aoi_gym.support.arrays import Bits, Features, Floats, Ints, Keys

#: The planes of a channel's ages.
AGE, PACKET_AGE = range(2)
_SENDER = 2**40

_cost = helper(weighted_sum)


@allocating_kernel
def advance(
    ages: Ints,
    passive: Ints,
    heard: Bits,
    keys: Keys,
    weight: Floats | None,
    erasure: Floats | None,
    arrival: Floats | None,
    w: float,
    z: int,
    sending: Bits,
    slot: int,
    rewards: Floats,
) -> None:
    """Play one slot, and let the next one's packets arrive.

    The users' numbers are None where a scenario has the default, and then are compiled away. The
    rows of `rewards` get minus each copy's cost and, if there are three, minus its two parts.
    """
    (copies, clusters), users = heard.shape, sending.shape[1]
    size, age, sends = users // clusters, ages.reshape(-1), sending.reshape(-1)
    user = np.uint64(0)
    for copy in range(copies):
        anyone = 0
        for cluster in range(clusters):
            # One sum counts the senders and names a lone one, with no branch to mispredict.
            total = 0
            for _ in range(size):
                total += sends[user] * (_SENDER + np.int64(user))
                age[user] += 1
                user += np.uint64(1)
            senders, erased, renewed = total >> 40, False, 1
            lone = np.uint64(total - _SENDER) if senders == 1 else user - np.uint64(1)
            if erasure is not None:
                chance = erasure[np.int64(lone - user) + size]
                erased = is_erased(keys[copy], slot, cluster, clusters, chance)
            if arrival is not None:
                renewed += age[np.uint64(sends.size) + lone]
            heard[copy, cluster] = sound = outcome(senders, erased)
            age[lone] = renewed if sound == DELIVERY else age[lone]
            anyone |= total
        passive[copy] = 1 + passive[copy] * np.int64(anyone != 0)
    for copy in range(copies):
        active, whole = 0.0, 0
        if weight is not None:
            for column in range(users):
                active += weight[column] * _power(ages[AGE, copy, column], z)
        elif z == 1:
            for column in range(users):
                whole += ages[AGE, copy, column]
        else:
            for column in range(users):
                active += _power(ages[AGE, copy, column], z)
        listener = _power(passive[copy], z)
        rewards[0, copy] = -_cost(w, active + whole, listener, users)
        if len(rewards) > 1:
            rewards[1, copy], rewards[2, copy] = -(active + whole) / users, -listener
    if arrival is not None:
        for copy in range(copies):
            for column in range(users):
                waits = not arrives(keys[copy], slot + 1, column, users, arrival[column])
                ages[PACKET_AGE, copy, column] = (ages[PACKET_AGE, copy, column] + 1) * waits


@helper
def _power(age: int, z: int) -> float:
    return float(age) if z == 1 else float(age) * float(age) if z == 2 else float(age) ** z


@allocating_kernel
def squash_ages(ages: Ints, passive: Ints, size: int, passive_unit: float, out: Features) -> None:
    """Into the flat `out`: each copy's ages, its passive one, and its gains if there is room.

    Each is written as (x − unit) / (x + unit).
    """
    _, copies, users = ages.shape
    unit, width, age = np.float32(size), len(out) // copies, ages.reshape(-1)
    for copy in range(copies):
        first, place = np.uint64(copy * users), np.uint64(copy * width)
        for user in range(np.uint64(users)):
            out[place + user] = age[first + user]
    for copy in range(copies if width > users + 1 else 0):
        for user in range(users):
            out[copy * width + users + 1 + user] = (
                ages[AGE, copy, user] - ages[PACKET_AGE, copy, user]
            )
    for index in range(len(out)):  # one long loop, so that the divisions vectorise
        out[index] = (out[index] - unit) / (out[index] + unit)
    for copy in range(copies):
        out[copy * width + users] = (passive[copy] - passive_unit) / (passive[copy] + passive_unit)


@allocating_kernel
def advance_alone(
    ages: Ints,
    passive: Ints,
    heard: Bits,
    keys: Keys,
    weight: Floats | None,
    erasure: Floats | None,
    arrival: Floats | None,
    w: float,
    z: int,
    sending: Bits,
    slot: int,
    passive_unit: float,
    squashed: Features,
    ages_now: Ints,
) -> float:
    """`advance` and `squash_ages` for one copy, where calls cost more than the work does."""
    rewards, size = np.empty((1, 1)), ages_now.shape[1]
    advance(ages, passive, heard, keys, weight, erasure, arrival, w, z, sending, slot, rewards)
    squash_ages(ages, passive, size, passive_unit, squashed)
    for cluster in range(len(ages_now)):
        for seat in range(size):
            ages_now[cluster, seat] = ages[AGE, 0, cluster * size + seat]
    return float(rewards[0, 0])


@allocating_kernel
def advance_markov(
    ages: Ints,
    passive: Ints,
    heard: Bits,
    keys: Keys,
    weight: Floats | None,
    erasure: Floats | None,
    arrival: Floats | None,
    w: float,
    z: int,
    sending: Bits,
    slot: int,
    rates: Floats,
    slots: int,
    means: Floats,
) -> None:
    """Play `slots` slots with every user on its copy's chain (r, s), and add up mean rewards."""
    copies, users = sending.shape
    rewards = np.empty_like(means)
    for now in range(slot, slot + slots):
        for copy in range(copies):
            key = bits(keys[copy], COINS)
            start, stay = rates[copy, 0], 1 - rates[copy, 1]
            for user in range(users):
                chance = stay if sending[copy, user] else start
                sending[copy, user] = uniform(key, now * users + user) < chance
        advance(ages, passive, heard, keys, weight, erasure, arrival, w, z, sending, now, rewards)
        for part in range(len(means)):
            for copy in range(copies):
                means[part, copy] += rewards[part, copy] / slots


@allocating_kernel
def toss_coins(keys: Keys, slot: int, chances: Floats, indices: Ints) -> Bits:
    """One slot's decisions from a table. Column 0 of `indices` counts from 1, and 0 is silent."""
    users = len(indices) // len(keys)
    sending = np.empty((len(keys), users), dtype=np.uint8)
    for copy in range(len(keys)):
        key = bits(keys[copy], COINS)
        for user in range(users):
            index = min(indices[np.uint64(copy * users + user), 0], len(chances))
            chance = chances[np.uint64(max(index, 1) - 1)] if index else 0.0
            sending[copy, user] = uniform(key, slot * users + user) < chance
    return sending


@allocating_kernel
def draw_arrivals(keys: Keys, slots: Ints, users: Ints, arrival: Floats) -> Bits:
    """Whether each of these users, numbered through all the copies, gets a packet in its slot."""
    each, arrived = len(users) // len(keys), np.empty(len(users), dtype=np.uint8)
    for row in range(len(users)):
        copy, user = divmod(users[row], each)
        arrived[row] = arrives(keys[copy], slots[row], user, each, arrival[row])
    return arrived


@allocating_kernel
def draw_uniforms(keys: Keys, purpose: int, count: int) -> Floats:
    draws = np.empty((keys.size, count))
    for copy in range(keys.size):
        key = bits(keys[copy], purpose)
        for index in range(count):
            draws[copy, index] = uniform(key, index)
    return draws


@allocating_kernel
def next_keys(keys: Keys) -> Keys:
    following = np.empty_like(keys)
    for copy in range(keys.size):
        following[copy] = bits(keys[copy], NEXT_EPISODE)
    return following
