"""Plays a settled policy for independent runs, in the engine if it is compiled."""

import contextlib
import functools
import math
from dataclasses import replace

import numpy as np

from aoi_gym.accelerators.block import COUNTED_GAPS, Block, Source
from aoi_gym.channel.state import Channel
from aoi_gym.model import channel as model
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.runner import Runner, join_slots, last_join, start_runner
from aoi_gym.policies.surroundings import borrowed
from aoi_gym.scoring.measurement import Measurement, part_ends
from aoi_gym.scoring.tally import Tally
from aoi_gym.scoring.tally_kernels import count_attempt_gaps
from aoi_gym.support.seeds import Stream, generator

# A block should fit the processor's second-level cache.
_BLOCK_CELLS = 2**17
_BATCH_USERS = _BLOCK_CELLS // 16
_BATCH_RUNS = 128
# A start this many timescales back is forgotten even by the eighth moment.
_WARMUP_TIMESCALES = 40
_PATIENCE_WITH_FEEDBACK = 100_000
_JAMMED_AGE, _JAMMED_HASTE = 20, 16


class SteppedSource:
    """The path that any policy can take: ask it, then step the channel, once a slot."""

    def __init__(self, crowd: Runner, channel: model.Channel) -> None:
        self._channel, self._crowd = channel, crowd
        self._last_attempts = np.full(len(channel.state.age), -1)
        self.attempt_gaps = np.zeros(COUNTED_GAPS, dtype=np.int64)

    def fill(self, block: Block) -> None:
        for step in range(block.slots):
            sending = self._crowd.decide(self._channel)
            self._channel.step(sending)
            block.record(step, sending.reshape(len(block.cells), -1))
            count_attempt_gaps(sending, block.start + step, self._last_attempts, self.attempt_gaps)


def usual_timescale(scenario: Scenario) -> float:
    """Roughly the slots between the slowest user's fresh deliveries under ALOHA."""
    users = scenario.users
    waits = math.e * scenario.cluster_size / (1 - users.erasure) + (1 / users.arrival - 1) / 4
    return float(waits.max())


def warmup_slots(policy: Policy, scenario: Scenario, slots: int) -> int:
    """Long for a slow policy, but bounded: an age that never settles must not stall the run."""
    usual = usual_timescale(scenario)
    patience = min(usual, 10 * math.e * scenario.cluster_size) * math.sqrt(scenario.n_clusters)
    own, longest = slots / 20 / _WARMUP_TIMESCALES, max(slots, _WARMUP_TIMESCALES * patience)
    if isinstance(policy, CompiledPolicy):
        own = policy.timescale(scenario)
        longest = longest if policy.starts_steady else max(longest, _PATIENCE_WITH_FEEDBACK)
    return int(max(1000, min(_WARMUP_TIMESCALES * max(usual, own), longest)))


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
    if level_of(policy).joins_late or (
        isinstance(policy, CompiledPolicy) and not policy.starts_steady
    ):
        warmup += last_join(level_of(policy), scenario)  # it counts from when all have joined
    batch = min(max(_BATCH_USERS // scenario.n_users, 1), _BATCH_RUNS)
    outside_seed = int(generator(stream, seed, runs).integers(2**32))
    with contextlib.nullcontext() if policy.is_self_contained else borrowed(policy, outside_seed):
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
    stepped = model.Channel.started(scenario, channel.keys)
    if jammed:
        channel.active[:] += _JAMMED_AGE * scenario.cluster_size
        stepped.state.age[:] += _JAMMED_AGE * scenario.cluster_size
    if isinstance(policy, CompiledPolicy):
        # In a jam users join faster than they can be served, yet still out of step.
        joins = join_slots(level_of(policy), stepped, rng) // (_JAMMED_HASTE if jammed else 1)
        joins = joins.reshape(runs, -1)
        source = policy.source(channel, joins, rng)
    else:
        source = SteppedSource(start_runner(policy, stepped, rng, together=jammed), stepped)
    measurement = measure(source, channel, *window)
    return replace(
        measurement, attempt_gaps=getattr(source, "attempt_gaps", measurement.attempt_gaps)
    )


def measure(source: Source, start: Channel, warmup: int, slots: int) -> Measurement:
    """Tally `slots` slots of a source, after a warm-up, from the ages and keys of `start`."""
    scenario, tally, runs = start.scenario, Tally(start), len(start.keys)
    # Every block visits every user once, so it must be long enough to hold their attempts.
    block_slots = max(_BLOCK_CELLS // (runs * scenario.n_clusters), 16 * scenario.cluster_size)

    def play_until(end: int) -> None:
        while tally.now < end:
            block = Block.silent(scenario, runs, tally.now, min(block_slots, end - tally.now))
            source.fill(block)
            tally.add(block)

    play_until(warmup)
    tally.open_window()
    for end in part_ends(slots):
        play_until(warmup + end)
        tally.mark()
    return tally.close_window()
