"""Plays a settled policy for independent runs, in the engine if it is compiled."""

import contextlib
import functools
import math
from collections.abc import Callable
from contextvars import ContextVar

import numpy as np

from aoi_gym.engine.joining import last_join
from aoi_gym.engine.outcome import OutcomeSource
from aoi_gym.engine.slot_loop import PythonLoop
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.population import groups_of
from aoi_gym.policies.protocol import Policy, level_of
from aoi_gym.policies.runner import is_delayed, staggered_joins, staggered_runner
from aoi_gym.policies.surroundings import borrowed
from aoi_gym.scoring.measurement import Measurement, part_ends
from aoi_gym.scoring.tally import Tally
from aoi_gym.support.arrays import Flags
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.support.seeds import Stream, generator

_BATCH_USERS, _BATCH_RUNS = 8192, 128
# A start this many timescales back is forgotten even by the eighth moment.
_WARMUP_TIMESCALES, _WARMUP_RESIZES = 40, 4
_PATIENCE_WITH_FEEDBACK = 100_000
#: In a jam every user starts this many times N slots older.
_JAMMED_AGE = 20

#: The warm-up of the score that is being tuned for, if that is fixed. A setting must settle in it.
scored_warmup: ContextVar[int | None] = ContextVar("scored_warmup", default=None)


def starts_steady(policy: Policy, scenario: Scenario) -> bool:
    """Whether each user starts in its own steady state, and so needs no join."""
    return isinstance(policy, CompiledPolicy) and policy.starts_steady(scenario)


def warmup_slots(policy: Policy, scenario: Scenario, slots: int) -> int:
    """Long for a slow policy, but bounded: an age that never settles must not stall the run."""
    usual = usual_timescale(scenario)
    patience = min(usual, 10 * math.e * scenario.cluster_size) * math.sqrt(scenario.n_clusters)
    own, longest = slots / 20 / _WARMUP_TIMESCALES, max(slots, _WARMUP_TIMESCALES * patience)
    if isinstance(policy, CompiledPolicy):
        own = policy.timescale(scenario)
        longest = (
            longest if policy.starts_steady(scenario) else max(longest, _PATIENCE_WITH_FEEDBACK)
        )
    wanted = _WARMUP_TIMESCALES * max(usual, own)
    if scenario.smallest and scenario.resize:  # few of the first users are left by then
        wanted = max(wanted, min(_WARMUP_RESIZES / scenario.resize, slots / 4))
    return int(max(1000, min(wanted, longest)))


def every_other(runs: int) -> Flags:
    """The runs to start jammed, so that a policy that cannot recover pays for it."""
    return np.asarray(np.arange(runs) % 2 == 1)


def simulate(
    policy: Policy,
    scenario: Scenario,
    runs: int,
    slots: int,
    seed: int,
    stream: Stream,
    warmup: int | None = None,
    jammed: bool | Flags = False,
) -> Measurement:
    """`jammed` runs, which are all or those flagged, start with every user old at once."""
    if warmup is None:
        warmup = warmup_slots(policy, scenario, slots)
    is_compiled = isinstance(policy, CompiledPolicy)
    if not (starts_steady(policy, scenario) if is_compiled else is_delayed(policy, scenario)):
        members = [member.policy for member in groups_of(policy)] or [policy]
        # It counts from when all have joined.
        warmup += max(last_join(level_of(each), scenario) for each in members)
    batch = max(_BATCH_USERS // scenario.n_users, 1)
    if is_compiled:  # Python pays for each call, and so gains from every run that shares it
        batch = min(batch, _BATCH_RUNS)
    outside_seed = int(generator(stream, seed, runs).integers(2**32))
    with contextlib.ExitStack() as stack:
        if not policy.is_self_contained:
            stack.enter_context(borrowed(policy, outside_seed))
        meter = None
        if stream == Stream.SCORING:  # the other streams' callers show their own
            meter = stack.enter_context(progress("Playing slots", PATIENCE_SECONDS))

        def report(first_run: int, slot: int) -> None:
            if meter:
                length = warmup + slots
                meter(first_run * length + min(batch, runs - first_run) * slot, runs * length)

        parts = (
            _simulate_batch(
                policy,
                scenario,
                min(batch, runs - first),
                (warmup, slots),
                generator(stream, seed, first),
                np.broadcast_to(jammed, runs)[first : first + batch],
                is_checked=stream == Stream.SCORING and first == 0,
                report=functools.partial(report, first),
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
    jammed: Flags,
    is_checked: bool,
    report: Callable[[int], None],
) -> Measurement:
    is_compiled = isinstance(policy, CompiledPolicy)
    channel = Channel.started(
        scenario, random_keys(rng, runs), policy.history if is_compiled else 0
    )
    channel.grow_older(jammed * _JAMMED_AGE * scenario.cluster_size)
    source: OutcomeSource
    by_seat = bool(groups_of(policy))
    if isinstance(policy, CompiledPolicy):
        joins = staggered_joins(policy, channel, rng, jammed)
        source = (policy.checked_source if is_checked else policy.source)(channel, joins, rng)
    else:
        source = PythonLoop(staggered_runner(policy, channel, rng, jammed).decide, channel, by_seat)
    measurement = measure(source, channel, *window, report, is_checked, by_seat)
    if hasattr(source, "finish"):
        source.finish()
    return measurement


def measure(
    source: OutcomeSource,
    start: Channel,
    warmup: int,
    slots: int,
    report: Callable[[int], None] = lambda slot: None,
    is_checked: bool = False,
    by_seat: bool = False,
) -> Measurement:
    """Tally `slots` slots of a source, after a warm-up, from the ages of `start`."""
    tally = Tally(start, by_seat)

    def play_until(end: int) -> None:
        while tally.now < end:
            block_slots = min(source.block_slots, end - tally.now)
            tally.add(source.play(block_slots), block_slots)
            report(tally.now)

    play_until(warmup)
    tally.open_window()
    for end in part_ends(slots):
        play_until(warmup + end)
        tally.mark()
        if is_checked:
            start.check_extensions()
    return tally.close_window()
