"""Plays users that decide only right after their own attempts, how long to be silent.

The slot loop would ask everyone in every slot. This takes a third of its time at N = 7, and no
longer at any larger N.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.accelerators.block import Block
from aoi_gym.channel.rule import DELIVERY, is_erased, outcome
from aoi_gym.channel.state import Channel
from aoi_gym.compiler.jit import allocating_kernel, helper, kernel
from aoi_gym.model.randomness import random_keys, uniform
from aoi_gym.support.arrays import Array, Floats, Ints, Keys

#: The slots to be silent for, from the slots since the user's last delivery, whether that was its
#: last slot, a uniform draw, and the policy's data.
SilentSlots = Callable[[int, bool, float, Floats], int]


class WaitingSource:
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
        ages, shape = channel.fact("gain").reshape(-1), (*channel.heard.shape, -1)
        waits = silent_slots(rule)(ages, np.zeros(len(ages), np.bool_), rng.random(len(ages)), data)
        self._due = joins.reshape(shape) + waits.reshape(shape)
        self._delivered = joins.reshape(shape) - ages.reshape(shape)

    def fill(self, block: Block) -> None:
        calendar = np.empty(block.slots, np.int32), np.empty(self._due.shape[2], np.int32)
        own = (self._due, self._delivered, random_keys(self._rng, len(self._due)), self._data)
        self._play(block.cells, block.ticket, block.start, *self._channel, *own, *calendar)


@functools.cache
def silent_slots(rule: SilentSlots) -> Callable[[Ints, Array, Floats, Floats], Ints]:
    """The rule, for many users at once."""
    wait = helper(rule)

    def for_each(ages: Ints, delivered: Array, draws: Floats, data: Floats) -> Ints:
        waits = np.empty_like(ages)
        for user in range(len(ages)):
            waits[user] = wait(ages[user], delivered[user], draws[user], data)
        return waits

    return allocating_kernel(for_each, rule)


@functools.cache
def _player(rule: SilentSlots) -> Callable[..., None]:
    wait = helper(rule)

    def play(
        cells: Array,
        ticket: int,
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
                    user, slot, senders = head[step], start + step, 1
                    while user >= 0:
                        seat = np.uint64(user)
                        following, lost = link[seat], erasure[seat]
                        senders += following >= 0
                        erased = lost > 0 and is_erased(
                            channel_keys[run], slot, cluster, clusters, lost
                        )
                        delivers = outcome(senders, erased) == DELIVERY
                        delivered[seat] = slot if delivers else delivered[seat]
                        row[step] += ticket + user
                        draw = uniform(keys[run], drawn)
                        due[seat] = again = (
                            slot + 1 + wait(slot + 1 - delivered[seat], delivers, draw, data)
                        )
                        if again < start + slots:
                            day = np.uint64(again - start)
                            link[seat], head[day] = head[day], user
                        user, drawn = following, drawn + 1

    return kernel(play, rule)
