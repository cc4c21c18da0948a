"""Plays a policy on made-up inputs, to find what its scored runs would hide."""

import math
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from itertools import islice

import numpy as np

from aoi_gym.engine.joining import stagger_slots
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.asking import Asker
from aoi_gym.policies.contents import contents_digest
from aoi_gym.policies.population import Population
from aoi_gym.policies.protocol import Plan, Policy, level_of
from aoi_gym.policies.runner import is_delayed, staggered_runner
from aoi_gym.policies.surroundings import Generators, borrowed
from aoi_gym.support.arrays import Array, Bits
from aoi_gym.support.errors import InputError
from aoi_gym.theory.tdma_schedules import can_lock_in

_FEW_ROWS, _MANY_ROWS = 16, 256
_LONGEST_AUDIT = 2000
# Calls before a user's start. A clock of any short period is out of step after one of them.
_HEAD_STARTS = (1, 101)
_SURE_DEVIATIONS = 6
_SHORT_PLAY_SLOTS = 200
_GAPS_WATCHED, _LONGEST_CYCLE = 32, 12


def refuse_shared_clock(policy: Policy, scenario: Scenario, name: str) -> None:
    """A user that joins late must act as it would have, had it joined at once."""
    if isinstance(policy, Population):
        for member in policy.members:
            _refuse_shared_clock(member.policy, member.told, member.label)
    elif not is_delayed(policy, scenario):
        _refuse_shared_clock(policy, scenario, name)


def _refuse_shared_clock(policy: Policy, scenario: Scenario, name: str) -> None:
    if level_of(policy).is_central or policy.is_self_contained:
        return
    slots = min(stagger_slots(scenario), _LONGEST_AUDIT)

    def play(head_start: int, rows: int = _FEW_ROWS) -> Bits:
        with closing(_dry_run(policy, scenario, rows, 0.5, head_start)) as played:
            return np.array(list(islice(played, slots)))

    prompt = play(0)
    late = next((calls for calls in _HEAD_STARTS if not np.array_equal(prompt, play(calls))), 0)
    if not late:
        return
    if not np.array_equal(prompt, play(0)):
        # It does not repeat, so compare how many transmit in each slot.
        counts = np.array(
            [play(calls, _MANY_ROWS).sum(axis=1) for calls in (0, *_HEAD_STARTS)], float
        )
        noise = np.sqrt(counts[0] + counts[1:] + 1)
        if (abs(counts[0] - counts[1:]) < _SURE_DEVIATIONS * noise).all():
            return
    raise InputError(
        f"{name} acts differently when it has been called before a user's start, so it keeps a "
        "count or a state that would give the users a common clock. Keep memory per row and clear "
        "it where view.fresh is true, or for a function use as_policy's initial_state"
    )


def short_play(policy: Policy, scenario: Scenario) -> str:
    """A digest of what the policy does in a few seeded slots."""
    return _short_play(policy, scenario)[0]


def why_not_repeatable(policy: Policy, scenario: Scenario) -> str:
    """A note for the result, or an empty string."""
    if policy.is_self_contained:
        return ""
    played, used_own_generator = _short_play(policy, scenario)
    if used_own_generator:
        return "it draws from a generator of its own, so the seed alone will not repeat this score"
    if played != short_play(policy, scenario):
        return (
            "it has randomness or memory beyond our reach, so the seed will not repeat this score"
        )
    return ""


def vetted(plan: Plan, scenario: Scenario) -> Plan:
    """The plan, with what follows if its policy's attempts turn out strictly periodic."""
    policy, level = plan.policy, level_of(plan.policy)
    if level.is_central or policy.is_vetted or plan.exact is not None or not can_lock_in(scenario):
        return plan
    # Users that stay periodic while they fail can be in step, and collide for ever.
    failing = _period(policy, scenario, delivers=0)
    if failing and (scenario.w > 0 or failing <= scenario.n_users):
        return replace(plan, exact=math.inf)
    if level.hears_channel and scenario.erasure == 0:
        return plan.repeating(_period(policy, scenario, delivers=1), scenario)
    return plan


def _short_play(policy: Policy, scenario: Scenario) -> tuple[str, bool]:
    rng = np.random.default_rng(0)
    channel, played = Channel.started(scenario, random_keys(rng, 2)), []
    with borrowed(policy, 0):
        runner = staggered_runner(policy, channel, rng)
        # One that appears only now was made from ours, and follows the seed.
        own = Generators(policy).own and [
            each for each in Generators(runner).own if each is not rng
        ]
        before = contents_digest(own)
        joins_late = not (level_of(policy).is_central or is_delayed(policy, scenario))
        for _ in range(_SHORT_PLAY_SLOTS + stagger_slots(scenario) * joins_late):
            played.append(runner.decide(channel))
            channel.step(played[-1])
        return contents_digest(np.array(played)), before != contents_digest(own)


def _period(policy: Policy, scenario: Scenario, delivers: float) -> float:
    """The mean gap between attempts if every user's gaps end up in a cycle, and otherwise 0."""
    # A few rows rule out most policies. Many confirm it, as a deviation may be rare.
    for rows in (_FEW_ROWS // 4, _MANY_ROWS):
        counts, attempts = np.zeros(rows, np.int64), np.zeros((rows, _GAPS_WATCHED + 1), np.int64)
        with closing(_dry_run(policy, scenario, rows, delivers)) as played:
            for slot, sending in enumerate(islice(played, 16 * stagger_slots(scenario))):
                senders = np.flatnonzero(sending & (counts <= _GAPS_WATCHED))
                attempts[senders, counts[senders]] = slot
                counts[senders] += 1
                if counts.min() > _GAPS_WATCHED:
                    break
        gaps = np.diff(attempts[:, counts.min() // 4 : counts.min()])
        cycles = range(1, min(gaps.shape[1] // 2, _LONGEST_CYCLE) + 1)
        repeats = [(gaps[:, cycle:] == gaps[:, :-cycle]).all(axis=1) for cycle in cycles]
        if gaps.shape[1] < 4 or not np.any(repeats, axis=0).all():
            return 0
    return float(gaps.mean()) if np.ptp(gaps.mean(axis=1)) < 1 or not delivers else 0


def _dry_run(
    policy: Policy, scenario: Scenario, rows: int, delivers: float, head_start: int = 0
) -> Generator[Bits, None, None]:
    """Each slot's decisions of users that are each alone, and deliver with this probability."""
    rng, inputs = np.random.default_rng(0), np.random.default_rng(1)
    users = inputs.integers(scenario.cluster_size, size=rows)
    numbers = {name: values[users] for name, values in scenario.users._asdict().items()}
    always_there = replace(scenario, smallest=None)
    channel = Channel.of_lone_users(always_there, rows, policy.history)
    channel.set_attempts(spread_out(inputs.random((rows, 1 + policy.history)), scenario))
    channel.set_facts(numbers | {"age": channel.state.since_attempt})
    channel.state.erasure[:] = 1 - delivers  # while the policy is shown the scenario's

    def fact(name: str) -> Array:
        return np.array(numbers[name] if name in numbers else channel.by_user(name))

    with borrowed(policy, 0):
        asker = Asker(policy, scenario, rows, rng)
        generators = Generators(asker)  # its copy of the policy has generators of its own
        before = generators.states()
        for _ in range(head_start):
            asker.ask(fact, (rows,))
        generators.restore(before)
        while True:
            sending = asker.ask(fact, (rows,))
            yield sending
            channel.step(sending)
