"""Plays a table of probabilities from attempt to attempt, without looking at any user between.

Its users go by nothing but their own attempts, so a whole gap can be drawn at once. The time then
does not grow with N, as `benchmarks/scoring_speed.py` shows. It restates who delivers, and so holds
only for the fields in `COVERS`.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.engine.record import ACTIVE, PASSIVE, Record, note_delivery
from aoi_gym.model.channel import Channel
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.randomness import bits, derived_keys, draws, uniform
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import POLICIES, arrives, gets_through
from aoi_gym.support.arrays import Array, Floats, Ints, Keys

COVERS = WIDE_MODEL.plus("burst", "price", "penalty")
_NEVER = 2**60
# Stands in for the infinite hazard of a certain attempt: no 53-bit draw survives it.
_CERTAIN = 50.0
_LOOKUP_BITS, _BLOCK_SLOTS = 13, 2048
#: An attempt adds this and its seat to its slot, which counts the senders and names a lone one.
_SENDER_BITS = 40


class GapDistribution:
    """Gaps between a user's attempts, at probabilities h(1), h(2), …; the last one repeats."""

    def __init__(self, probabilities: Floats) -> None:
        with np.errstate(divide="ignore"):
            steps = np.minimum(-np.log1p(-probabilities), _CERTAIN)
        #: −log P(no attempt in the first k slots) for each k, and last its growth from there on.
        self.hazards = np.concatenate([[0.0], np.cumsum(steps[:-1]), steps[-1:]])
        #: P(gap ≥ k) for each k of the table. The last entry also sums over all later k.
        self._occupancy = np.concatenate([[1.0], np.cumprod(1 - probabilities[:-1])])
        if self._occupancy[-1] > 0:
            self._occupancy[-1] /= max(float(probabilities[-1]), 1e-300)
        self.mean = float(self._occupancy.sum())

    def steady_waits(self, uniforms: Floats) -> Ints:
        """k for users that have been running for ever, capped at the table's end."""
        found = np.searchsorted(np.cumsum(self._occupancy), uniforms * self.mean, side="right")
        return 1 + np.minimum(found, len(self._occupancy) - 1).astype(np.int64)

    @functools.cached_property
    def lookup(self) -> Array:
        """The gap for each of some equal parts of 0 to 1, or 0 where a part holds several."""
        edges = np.arange(2**_LOOKUP_BITS + 1) / 2**_LOOKUP_BITS * (1 - 2**-53)
        gaps = np.ones(len(edges), np.int64)
        _next_attempts(self.hazards, gaps, edges)
        return np.where((gaps[1:] == gaps[:-1]) & (gaps[1:] < 2**15), gaps[1:], 0).astype(np.int16)


class Jumper(NamedTuple):
    hazards: Floats
    lookup: Array
    keys: Keys  # for each environment: that of its next draw
    due: Ints  # for each user: the slot of its next attempt
    born: Ints  # and the slot of its newest packet, as of the slot `checked`
    checked: Ints
    work: Ints  # for a block of slots: its attempts, whether each is busy, and a list of some


def new_jumper(gaps: GapDistribution, channel: Channel) -> Jumper:
    """For a channel at slot 0, whose users have waited as `steady_waits` says."""
    state, keys = channel.state, derived_keys(channel.keys, POLICIES)
    due = state.since_attempt.copy()
    _next_attempts(gaps.hazards, due, draws(keys, 0, channel.scenario.n_users).reshape(-1))
    work = np.zeros((3, max(_BLOCK_SLOTS, 8 * channel.shape[2]) + 1), np.int64)
    own = (due - state.since_attempt, -state.packet_age, np.zeros_like(due), work)
    return Jumper(gaps.hazards, gaps.lookup, derived_keys(keys, 1), *own)


@kernel
def play(state: State, jumper: Jumper, record: Record, slots: int) -> None:
    """Of the state, it keeps only the slot and the ages up to date."""
    (num_envs, clusters, size), block = shape_of(state), jumper.work.shape[1] - 1
    busy, listed, users = jumper.work[1], jumper.work[2], clusters * size
    for env in range(num_envs):
        params, seats = state.envs[env], record.seats[env]
        for start in range(params.slot, params.slot + slots, block):
            length = min(block, params.slot + slots - start)
            _clear(busy, length)
            for cluster in members(env, clusters):
                _enter_attempts(jumper, env, members(cluster, size), start, length)
                _resolve(state, jumper, record, env, cluster, start, length)
            count = 0
            for place in range(length):
                listed[np.uint64(count)] = place
                count += busy[place] == 0
            for place in listed[:count]:
                note_delivery(record, params, seats[users], PASSIVE, start + place, 1)
        params.slot += slots
        params.passive_age = seats[users].base + params.slot - seats[users].opened_at
        for index, user in enumerate(members(env, users)):
            state.age[user] = seats[index].base + params.slot - seats[index].opened_at


@helper
def _enter_attempts(jumper: Jumper, env: int, users: range, start: int, length: int) -> None:
    attempts, key, drawn = jumper.work[0], bits(jumper.keys[env], 0), 0
    jumper.keys[env] = bits(jumper.keys[env], 1)
    _clear(attempts, length)
    for index, user in enumerate(users):
        place = jumper.due[user] - start
        while place < length:
            attempts[np.uint64(place)] += (1 << _SENDER_BITS) + index
            gap = np.int64(jumper.lookup[bits(key, drawn) >> np.uint64(64 - _LOOKUP_BITS)])
            place += gap or _next_attempt(jumper.hazards, 1, uniform(key, drawn))
            drawn += 1
        jumper.due[user] = start + place


@helper
def _resolve(
    state: State, jumper: Jumper, record: Record, env: int, cluster: int, start: int, length: int
) -> None:
    (_, clusters, size), params, run = shape_of(state), state.envs[env], record.runs[env]
    attempts, listed, count = jumper.work[0], jumper.work[2], 0
    total, collisions = _count_traffic(attempts, jumper.work[1], length)
    run.attempts += total
    run.attempts_per_user += total / params.n_users
    run.collisions += collisions
    for place in range(length):
        listed[np.uint64(count)] = place
        count += attempts[place] >> _SENDER_BITS == 1
    for place in listed[:count]:
        user: Any = np.uint64(cluster * size + attempts[np.uint64(place)] - (1 << _SENDER_BITS))
        slot, index = start + place, int(np.int64(user)) - env * clusters * size
        if gets_through(state, params, slot, user, index):
            age = 1 + (
                _packet_age(state, jumper, params, slot, user, index) if params.has_arrivals else 0
            )
            note_delivery(record, params, record.seats[env, np.uint64(index)], ACTIVE, slot, age)


@helper
def _packet_age(state: State, jumper: Jumper, params: Any, now: int, user: Any, index: Any) -> Any:
    """Looks back for the user's newest packet."""
    for slot in range(now, jumper.checked[user], -1):
        if arrives(params.key, slot * params.n_users + index, state.arrival[user]):
            jumper.born[user] = slot
            break
    jumper.checked[user] = now
    return now - jumper.born[user]


@long_loop
def _count_traffic(attempts: Ints, busy: Ints, length: int) -> tuple[int, int]:
    total = collisions = 0
    for place in range(length):
        senders: Any = np.int64(np.uint64(attempts[place]) >> np.uint64(_SENDER_BITS))
        total += senders
        collisions += senders > 1
        busy[place] |= senders
    return total, collisions


@long_loop
def _clear(values: Ints, length: int) -> None:
    for place in range(length):
        values[place] = 0


@helper
def _next_attempt(hazards: Floats, k: int, luck: float) -> int:
    """The k at which a user sends, given that it has not before this k. It inverts the hazard."""
    last, tail, budget = len(hazards) - 2, hazards[-1], -math.log(1 - luck)
    if k <= last:
        budget += hazards[k - 1]
        low, span = 0, last + 1
        while span > 1:  # bisects, with no branch to mispredict
            low += (span >> 1) * (hazards[np.uint64(low + (span >> 1))] <= budget)
            span -= span >> 1
        if low < last:
            return low + 1
        budget, k = budget - hazards[last], last + 1
    return k + int(min(budget / tail, _NEVER)) if tail > 0 else _NEVER


@kernel
def _next_attempts(hazards: Floats, ks: Ints, uniforms: Floats) -> None:
    for place in range(len(ks)):
        ks[place] = _next_attempt(hazards, ks[place], uniforms[place])
