"""No user learns the time or its own number from what it is handed."""

from dataclasses import replace

import numpy as np
import pytest

import aoi_gym
from aoi_gym import Scenario
from aoi_gym.model.channel import Channel

STEP, FIRST, SECOND = (
    pow(odd, -1, 2**64) for odd in (0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB)
)


def counters_behind(draw):
    """SplitMix64 backwards, for each value of the 11 bits that a draw drops."""
    x = np.uint64(int(draw * 2**53) << 11) | np.arange(2048, dtype=np.uint64)
    x = (x ^ (x >> 31) ^ (x >> 62)) * np.uint64(SECOND)
    x = (x ^ (x >> 27) ^ (x >> 54)) * np.uint64(FIRST)
    return (x ^ (x >> 30) ^ (x >> 60)) * np.uint64(STEP)


def test_inverting_the_draws_gives_the_users_no_common_counter():
    @aoi_gym.rule(memory=1)
    def keeps_its_draw(user):
        user.memory[0] = user.draw
        return 0.1

    channel = Channel.started(Scenario(4, 1), np.arange(1, dtype=np.uint64))
    policy = keeps_its_draw.for_scenario(channel.scenario).policy.kernel(channel.scenario)
    state, draws = policy.start(channel), []
    for _ in range(2):
        policy.act_once(channel, state)
        channel.step(channel.state.sending)
        draws.append(state.memory[:, 0].copy())
    counters = []
    for earlier, later in zip(*draws, strict=True):
        (counter,) = np.intersect1d(counters_behind(earlier) + 4, counters_behind(later))
        counters.append(int(counter))
    assert min(np.diff(sorted(counters))) > 2**40


class Coin(aoi_gym.Policy):
    def act(self, view, rng):
        return rng.random(len(view.fresh)) < 0.1


def test_the_suite_says_where_it_cannot_check_the_rows():
    task = aoi_gym.suite.TASKS["none/paper"]
    task = replace(task, method=replace(task.method, runs=4, slots=500, warmup=100))
    assert "cannot check that its rows are independent" in task.evaluate(Coin()).note
    assert "independent" not in task.evaluate("aloha").note


@pytest.mark.parametrize("churn", [0, 0.001])
@pytest.mark.parametrize("first_calls", [0, 500])
def test_counting_calls_gives_python_users_no_common_clock(churn, first_calls):
    class Tdma(aoi_gym.Policy):
        def reset(self, scenario, size, rng):
            self.calls = 0

        def act(self, view, rng):
            self.calls += 1
            rows = np.arange(len(view.fresh))
            return (
                rng.random(len(rows)) < 0.1
                if self.calls < first_calls
                else rows % 14 == self.calls % 15
            )

    scenario = Scenario(w=0.9, churn=churn)
    if churn:
        with pytest.raises(aoi_gym.InputError, match="common clock"):
            aoi_gym.evaluate(Tdma(), scenario, 4, 1000)
    else:
        assert aoi_gym.evaluate(Tdma(), scenario, 4, 1000, warmup=1000).collision_share > 0.01
