"""Plays a settled policy for independent runs, on its compiled path if it has one."""

import functools
import math
from dataclasses import replace

import numpy as np

from aoi_gym.channel.block import Block, Source, Start
from aoi_gym.channel.state import Channel, random_keys
from aoi_gym.policies.crowd import Crowd, stagger_slots, start_crowd
from aoi_gym.policies.protocol import CompiledPolicy, Policy
from aoi_gym.scenario import Scenario
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.tally import Tally
from aoi_gym.scoring.tally_kernels import SHORT, count_attempt_gaps
from aoi_gym.seeds import Stream, generator

# A block should fit the processor's second-level cache.
_BLOCK_CELLS = 2**17
_BATCH_USERS = _BLOCK_CELLS // 16
_BATCH_RUNS = 128
# A start this many timescales back is forgotten even by the eighth moment.
_WARMUP_TIMESCALES = 40
_JAMMED_AGE = 20


class SteppedSource:
    """The path that any policy can take: ask it, then step the channel, once a slot."""

    def __init__(self, crowd: Crowd, channel: Channel) -> None:
        self._channel, self._crowd = channel, crowd
        self._last_attempts = np.full(channel.active.size, -1)
        self.attempt_gaps = np.zeros(SHORT, dtype=np.int64)

    def fill(self, block: Block) -> None:
        for step in range(block.slots):
            sending = self._crowd.decide(self._channel)
            self._channel.step(sending)
            block.record(step, sending)
            count_attempt_gaps(sending, block.start + step, self._last_attempts, self.attempt_gaps)


def warmup_slots(policy: Policy, scenario: Scenario, slots: int) -> int:
    """Long for a slow policy, but bounded: an age that never settles must not stall the run."""
    usual = math.e * scenario.cluster_size / max(1 - scenario.erasure, 0.1)
    if not isinstance(policy, CompiledPolicy):
        return int(max(1000, _WARMUP_TIMESCALES * usual, slots / 20))
    longest = max(slots, _WARMUP_TIMESCALES * usual * math.sqrt(scenario.n_clusters))
    wanted = _WARMUP_TIMESCALES * max(usual, policy.timescale(scenario))
    return int(max(1000, min(wanted, longest)))


def simulate(
    policy: Policy,
    scenario: Scenario,
    runs: int,
    slots: int,
    seed: int,
    stream: Stream,
    warmup: int | None = None,
    jammed: bool = False,
) -> Measurement:
    """`jammed` starts with every user old at once, to see whether the policy recovers."""
    if warmup is None:
        warmup = warmup_slots(policy, scenario, slots)
    if policy.feedback == "ack":
        warmup += stagger_slots(scenario)  # it counts from when the last user has joined
    batch = min(max(_BATCH_USERS // scenario.n_users, 1), _BATCH_RUNS)
    parts = (
        _simulate_batch(
            policy,
            scenario,
            min(batch, runs - first),
            (warmup, slots),
            generator(stream, seed, first),
            jammed,
        )
        for first in range(0, runs, batch)
    )
    return functools.reduce(Measurement.joined, parts)


def _simulate_batch(
    policy: Policy,
    scenario: Scenario,
    runs: int,
    window: tuple[int, int],
    rng: np.random.Generator,
    jammed: bool,
) -> Measurement:
    channel = Channel(scenario, random_keys(rng, runs))
    if jammed:
        channel.active += _JAMMED_AGE * scenario.cluster_size
    if isinstance(policy, CompiledPolicy):
        ages = channel.ages_by_cluster()
        joins = np.zeros_like(ages)
        if policy.feedback == "ack" and not jammed:
            joins = rng.integers(stagger_slots(scenario), size=ages.shape)
        return measure(policy.source(scenario, Start(joins, ages), rng), channel, *window)
    source = SteppedSource(start_crowd(policy, channel, rng, together=jammed), channel)
    return replace(measure(source, channel, *window), attempt_gaps=source.attempt_gaps)


def measure(source: Source, start: Channel, warmup: int, slots: int) -> Measurement:
    """Tally `slots` slots of a source, after a warm-up, from the ages and keys of `start`."""
    scenario, tally = start.scenario, Tally(start.active, start.passive)
    # Every block visits every user once, so it must be long enough to hold their attempts.
    block_slots = max(
        _BLOCK_CELLS // (len(start.keys) * scenario.n_clusters), 16 * scenario.cluster_size
    )

    def play_until(end: int) -> None:
        while tally.now < end:
            block = Block.silent(scenario, start.keys, tally.now, min(block_slots, end - tally.now))
            source.fill(block)
            tally.add(block)

    play_until(warmup)
    tally.open_window()
    play_until(warmup + slots // 2)
    tally.mark_halfway()
    play_until(warmup + slots)
    return tally.close_window()
