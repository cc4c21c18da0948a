"""Plays a prepared policy for independent runs."""

import contextlib
import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.engine import jumping
from aoi_gym.engine.record import Record, bring_up_to_date, new_record
from aoi_gym.model.channel import JAMMED_AGE, Channel
from aoi_gym.model.randomness import Stream, generator, random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.global_state import seeded_globals
from aoi_gym.policies.players import Players, last_join
from aoi_gym.policies.population import members_of
from aoi_gym.policies.protocol import CompiledPolicy, Policy
from aoi_gym.policies.table import is_steady_from_the_start
from aoi_gym.scoring.measurement import Measurement, part_ends, running_sums
from aoi_gym.support.arrays import Flags
from aoi_gym.support.progress import PATIENCE_SECONDS, progress

#: A compiled batch should fit the processor's cache. Python gains from a large one.
_BATCH_USERS, _PYTHON_BATCH_USERS = 2048, 16384
#: Between two calls Python can show its progress, and be interrupted.
_USER_SLOTS_OF_A_CALL = 2**25
# A start this many timescales back is forgotten even by the eighth moment.
_WARMUP_TIMESCALES, _WARMUP_RESIZES = 40, 4
_LEAST_WARMUP = 1000


def warmup_slots(policy: Policy | None, scenario: Scenario, slots: int) -> int:
    """Long for a slow policy, but bounded: an age that never settles must not stall the run."""
    usual = usual_timescale(scenario)
    patience = min(usual, 10 * math.e * scenario.cluster_size) * math.sqrt(scenario.n_clusters)
    members = members_of(policy, scenario) if policy else []
    own = [x.policy.timescale(x.assumed) for x in members if isinstance(x.policy, CompiledPolicy)]
    wanted = _WARMUP_TIMESCALES * max([usual, *own])
    if scenario.smallest and scenario.resize:  # few of the first users are left by then
        wanted = max(wanted, _WARMUP_RESIZES / scenario.resize)
    return int(max(_LEAST_WARMUP, min(wanted, max(slots, _WARMUP_TIMESCALES * patience))))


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
    warmup = warmup_slots(policy, scenario, slots) if warmup is None else warmup
    warmup += last_join(policy, scenario)  # it counts from when all have joined
    most_users = _BATCH_USERS if policy.is_self_contained else _PYTHON_BATCH_USERS
    batch, is_jammed = max(most_users // scenario.n_users, 1), np.broadcast_to(jammed, runs)
    rng = generator(stream, seed)
    keys = random_keys(rng, runs)  # so that every policy meets the same luck in a run
    with contextlib.ExitStack() as stack:
        stack.enter_context(seeded_globals(policy, int(rng.integers(2**32))))
        meter: Any = lambda done, total: None  # noqa: E731 (other streams' callers show their own)
        if stream == Stream.SCORING:
            meter = stack.enter_context(progress("Playing slots", PATIENCE_SECONDS))

        def measure(first: int) -> Measurement:
            channel = Channel.started(scenario, keys[first : first + batch], policy.history)
            own_jammed, length = is_jammed[first : first + batch], warmup + slots
            channel.grow_older(own_jammed * JAMMED_AGE * scenario.cluster_size)
            players = Players(policy, channel, rng, jammed=own_jammed)
            play = _player(policy, players)

            def play_until(end: int, record: Record) -> None:
                while channel.slot < end:
                    most = _USER_SLOTS_OF_A_CALL // len(channel.state.age)
                    play(record, min(end - channel.slot, most if players.is_compiled else 256))
                    meter(first * length + len(own_jammed) * channel.slot, runs * length)

            play_until(warmup, new_record(channel))
            record, sums = new_record(channel), []
            for end in part_ends(slots):
                play_until(warmup + end, record)
                bring_up_to_date(channel.state, record, end == slots)
                sums.append(running_sums(record))
                if stream == Stream.SCORING and first == 0:
                    players.audit(is_over=end == slots)
            return Measurement.of(record, sums, scenario, warmup, slots)

        return functools.reduce(Measurement.joined, map(measure, range(0, runs, batch)))


def _player(policy: Policy, players: Players) -> Callable[[Record, int], None]:
    channel = players.channel
    if is_steady_from_the_start(policy) and jumping.COVERS.covers(channel.scenario):
        jumper = jumping.new_jumper(policy.gaps, channel)
        return functools.partial(jumping.play, channel.state, jumper)
    return players.play
