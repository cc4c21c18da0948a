"""What would make a ranking mislead: a hidden clock, a seed that does not repeat, a false calm."""

import itertools
import random
import re

import gymnasium as gym
import numpy as np
import pytest
import torch

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, TablePolicy, as_policy, evaluate

QUICK = {"runs": 2, "slots": 100, "warmup": 0}


def closure_with_a_counter():
    calls = itertools.count()
    return as_policy(
        lambda seen, rng: (next(calls) % 2 == 0) & (rng.random(len(seen)) < 0.3), feedback="ack"
    )


class ClaimsNoMemory(Policy):
    feedback, memoryless, calls = "sense", True, 0

    def act(self, view, rng):
        self.calls += 1
        return (self.calls % 3 == 0) & (rng.random(len(view.fresh)) < 0.3)


class CountsInItsClass(Policy):
    feedback, calls = "ack", 0

    def act(self, view, rng):
        CountsInItsClass.calls += 1
        return (self.calls % 4 > 0) & (np.random.default_rng().random(len(view.fresh)) < 0.3)


@pytest.mark.parametrize("make", [closure_with_a_counter, ClaimsNoMemory, CountsInItsClass])
def test_no_way_in_skips_the_check_for_a_common_clock(make):
    for use in (
        lambda policy: evaluate(policy, **QUICK),
        lambda policy: gym.make("AoI/User-v0", peers=policy),
        lambda policy: aoi_gym.policy_actor(policy, gym.make("AoI/Channel-v0")),
    ):
        with pytest.raises(InputError, match=r"before a user's start.*common clock"):
            use(make())


OWN = np.random.default_rng(3)
DRAWS = {
    "numpy": (lambda rows: np.random.random(rows), ""),  # noqa: NPY002
    "torch": (lambda rows: torch.rand(rows).numpy(), ""),
    "python": (lambda rows: np.array([random.random() for _ in range(rows)]), ""),
    "its own": (lambda rows: OWN.random(rows), "seed will not repeat"),
    "entropy": (lambda rows: np.random.default_rng().random(rows), "seed will not repeat"),
}


@pytest.mark.parametrize("feedback", ["none", "ack"])
@pytest.mark.parametrize("source", DRAWS)
def test_a_seed_repeats_or_the_result_says_that_it_will_not(source, feedback):
    draw, note = DRAWS[source]
    policy = as_policy(lambda seen: draw(len(seen)) < 0.3, feedback=feedback)
    before = torch.get_rng_state(), random.getstate()
    first, again = (evaluate(policy, Scenario(2, 1), runs=4, slots=200, warmup=50) for _ in "ab")
    assert (note in first.note, "seed" in first.note) == (True, bool(note))
    assert note or first == again
    assert torch.equal(before[0], torch.get_rng_state())
    assert before[1] == random.getstate()


def test_clusters_that_keep_time_by_what_they_hear_share_no_clock():
    class Parity(Policy):
        """A cluster takes every other slot, counted from the first sound in it."""

        feedback = "sense"

        def reset(self, scenario, size, rng):
            self.since = np.zeros(size, int)

        def act(self, view, rng):
            self.since = np.where(view.heard > 0, 1, self.since + 1) * ~view.fresh
            return (self.since % 2 == 0) & (self.since > 0) & (rng.random(len(self.since)) < 0.5)

    @aoi_gym.rule(feedback="sense", memory=1)
    def parity(user):
        user.memory[0] = 0 if user.fresh else 1 if user.heard else user.memory[0] + 1
        return 0.5 * (user.memory[0] % 2 == 0 and user.memory[0] > 0)

    for policy in (Parity(), parity):
        result = evaluate(policy, Scenario(40, 2), runs=200, slots=20, warmup=20)
        assert result.idle_share == pytest.approx(0.25, abs=0.055)  # 0.5 if they were in step


class Periodic(Policy):
    history = 1

    def __init__(self, gaps, feedback="none", slip=0.0):
        self.gaps, self.feedback, self.slip = gaps, feedback, slip

    def act(self, view, rng):
        gap = np.where(view.gaps[:, 0] == self.gaps[0], self.gaps[-1], self.gaps[0])
        return (view.since_attempt >= gap) & (rng.random(len(gap)) >= self.slip)


@pytest.mark.parametrize("policy", [Periodic([14]), Periodic([9, 17]), Periodic([14], "ack")])
def test_a_periodic_rule_is_flagged_whether_or_not_a_run_collides(policy):
    results = [evaluate(policy, Scenario(2, 1, 0.01), runs=1, slots=300, seed=n) for n in range(4)]
    assert any(result.collision_share == 0 for result in results)
    assert all(
        re.search("can lock into|from a jam", result.note) and not result.converged
        for result in results
    )


def test_a_rule_that_slips_now_and_then_is_not_periodic():
    result = evaluate(Periodic([14], slip=0.002), Scenario(2, 1), runs=50, slots=1000)
    assert "can lock" not in result.note


@pytest.mark.parametrize(("period", "finite"), [(14, False), (15, True)])
def test_slot_keepers_that_can_fill_every_slot_are_flagged(period, finite):
    class Keeps(Policy):
        feedback = "ack"

        def act(self, view, rng):
            return (view.age == period) | ((view.age > period) & (rng.random(len(view.age)) < 0.1))

    table = TablePolicy([0] * (period - 1) + [1, 0.1], "ack")
    for policy in (
        Keeps(),
        table,
        f"slot-keeping:period={period},leave=0",
        f"thinning:threshold={period}",
    ):
        assert evaluate(policy, slots=1000).converged == finite
        assert evaluate(policy, Scenario(w=1), slots=1000).converged


def test_a_keeper_that_leaves_a_full_tdma_schedule_too_rarely_is_doubted():
    assert (
        "rare TDMA schedules" in evaluate("slot-keeping:period=14,leave=0.001", Scenario(z=2)).note
    )
    assert evaluate("slot-keeping:period=14,leave=0.2", Scenario(z=2)).converged


@pytest.mark.parametrize(("start", "note"), [(0.03, "still falling"), (-0.03, "grows")])
def test_a_score_that_is_still_moving_is_flagged(start, note):
    @aoi_gym.rule(feedback="ack", memory=1)
    def anneals(user, start):
        user.memory[0] += 1
        explores = max(-start, 0.0) + start * np.exp(-user.memory[0] / 30_000)
        return 1.0 if user.age == 16 else 0.15 if user.age > 16 else explores

    result = evaluate(anneals(start=start))
    assert (result.converged, note in result.note) == (False, True)
    assert evaluate(anneals(start=start), warmup=300_000, slots=20_000).converged


def test_runs_that_settle_one_by_one_are_flagged():
    keeps = TablePolicy([0] * 35 + [1, 0.03], "ack")
    assert "still falling" in evaluate(keeps, Scenario(30, 1, 1)).note


@pytest.mark.parametrize(
    "policy",
    ["threshold-aloha:threshold=16,p=0.27", "slot-keeping:period=15,leave=0", "ppo-ack", "whittle"],
)
@pytest.mark.slow
def test_good_policies_are_not_flagged(policy):
    assert all(evaluate(policy, slots=10_000, seed=seed).converged for seed in range(25))
