"""Plays users that decide only right after their own attempts, how long to be silent.

The slot loop would ask everyone in every slot, while this takes no longer at any larger N. It has
to tell each sender at once whether it delivered, so it restates that rule as `block` does.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import COVERS, Block
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import Coverage
from aoi_gym.model.randomness import random_keys, uniform
from aoi_gym.model.step import is_erased
from aoi_gym.support.arrays import Array, Flags, Floats, Ints, Keys

#: For a rule that reads its age, which it can foresee only if every slot brings a new packet.
COVERS_BY_AGE = Coverage(tuple(name for name in COVERS.fields if name != "arrival"))

#: The slots to be silent for, from the slots since the user's last delivery, whether that was its
#: last slot, a uniform draw, and the policy's data.
SilentSlots = Callable[[int, bool, float, Floats], int]


class WaitingAccelerator:
    """Each user keeps its starting age until it `joins`."""

    def __init__(
        self,
        rule: SilentSlots,
        data: Floats,
        channel: Channel,
        joins: Ints,
        rng: np.random.Generator,
    ) -> None:
        self._play, self._data, self._rng = _player(rule), data, rng
        self._channel = (channel.keys, channel.scenario.users.erasure)
        ages = channel.fact("gain")
        self._due = joins + silent_slots(
            rule, ages, np.zeros(ages.shape, np.bool_), rng.random(ages.shape), data
        )
        self._delivered = joins - ages

    def fill(self, block: Block) -> None:
        calendar = np.empty(block.slots, np.int32), np.empty(self._due.shape[2], np.int32)
        own = (self._due, self._delivered, random_keys(self._rng, len(self._due)), self._data)
        self._play(block.cells, block.one_sender, block.start, *self._channel, *own, *calendar)


def silent_slots(
    rule: SilentSlots, ages: Ints, delivered: Flags, draws: Floats, data: Floats
) -> Ints:
    """The rule, for many users at once."""
    waits = np.empty(ages.shape, np.int64)
    _for_each(rule)(ages.ravel(), delivered.ravel(), draws.ravel(), data, waits.ravel())
    return waits


@functools.cache
def _compiled(rule: SilentSlots) -> SilentSlots:
    return helper(rule)


@functools.cache
def _for_each(rule: SilentSlots) -> Callable[..., None]:
    wait = _compiled(rule)

    def for_each(ages: Ints, delivered: Flags, draws: Floats, data: Floats, waits: Ints) -> None:
        for user in range(len(ages)):
            waits[user] = wait(ages[user], delivered[user], draws[user], data)

    return kernel(for_each, rule)


@functools.cache
def _player(rule: SilentSlots) -> Callable[..., None]:
    wait = _compiled(rule)

    def play(
        cells: Array,
        one_sender: int,
        start: int,
        channel_keys: Keys,
        erasure: Floats,
        all_due: Ints,
        all_delivered: Ints,
        keys: Keys,
        data: Floats,
        head: Any,
        link: Any,
    ) -> None:
        """`head` and `link` are a calendar: a linked list of the users due in each slot."""
        runs, clusters, slots = cells.shape
        for run in range(runs):
            drawn = 0
            for cluster in range(clusters):
                due, delivered, row = (
                    all_due[run, cluster],
                    all_delivered[run, cluster],
                    cells[run, cluster],
                )
                for step in range(slots):
                    head[step] = -1
                for user in range(len(due)):
                    if due[user] < start + slots:
                        link[user], head[due[user] - start] = head[due[user] - start], user
                for step in range(slots):
                    user, slot = head[step], start + step
                    is_alone = user >= 0 and link[np.uint64(user)] < 0
                    while user >= 0:
                        index, position = np.uint64(user), slot * clusters + cluster
                        following = link[index]
                        delivers = is_alone & (
                            not is_erased(channel_keys[run], position, erasure[index])
                        )
                        delivered[index] = slot if delivers else delivered[index]
                        row[step] += one_sender + user
                        age, draw = slot + 1 - delivered[index], uniform(keys[run], drawn)
                        due[index] = again = slot + 1 + wait(age, delivers, draw, data)
                        if again < start + slots:
                            day = np.uint64(again - start)
                            link[index], head[day] = head[day], user
                        user, drawn = following, drawn + 1

    return kernel(play, rule)
