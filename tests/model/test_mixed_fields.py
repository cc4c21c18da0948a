"""Scenarios that mix every field, against the naive loop and against independent values."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import FIELD_VALUES

import aoi_gym
from aoi_gym import Scenario, evaluate, rule
from aoi_gym.engine.slot_loop import PythonLoop
from aoi_gym.model import step
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import derived_keys, draws
from aoi_gym.policies.registry import find_policy
from aoi_gym.scoring.evaluation import Method
from aoi_gym.scoring.simulation import measure

SLOTS = 48
PURPOSES = {
    "arrival": step.ARRIVALS,
    "churn": step.CHURN,
    "link": step.LINKS,
    "erasure": step.ERASURES,
}


@st.composite
def scenarios(draw):
    def one_of(*values):
        return draw(st.sampled_from(values))

    size = one_of(4, 1, 2, 6)
    lists = [(0.5, 0.1)] if size > 1 else []
    return Scenario(
        cluster_size=size,
        n_clusters=one_of(2, 1),
        w=one_of(0.6, 1, 0),
        z=one_of(1, 2, 3),
        erasure=one_of(0.3, 0, *lists),
        arrival=one_of(0.4, 1, *lists),
        weights=one_of(1, *lists),
        churn=one_of(0.1, 0),
        burst=one_of(0.7, 0),
        capacity=draw(st.integers(1, size)),
        price=one_of(2.5, 0),
        penalty=one_of("power", "log", "exp:0.01", "deadline:4"),
    )


def every_third(gain):
    return gain % 3 == 2


@rule(feedback="ack")
def every_third_rule(user):
    return every_third(user.gain)


def naive_run(channel):
    keys, scenario = channel.keys[:1], channel.scenario
    table = {
        name: draws(keys, purpose, SLOTS * scenario.n_users)[0]
        for name, purpose in PURPOSES.items()
    }

    def luck(name, position):
        if name == "gain":
            return draws(derived_keys(keys, step.NEWCOMERS), position, 1).item()
        return table[name][position]

    start = (channel.fact(name)[0].ravel() for name in ("age", "packet_age"))
    return list(naive.play_every_field(scenario, *start, every_third, luck, SLOTS))


@given(scenarios(), st.integers(0, 99))
def test_every_environment_agrees_with_the_naive_loop(scenario, seed):
    fields = vars(scenario)
    single, vector = (
        gym.make("AoI/Channel-v0", **fields),
        gym.make_vec("AoI/Channel-v0", 2, **fields),
    )
    team, rows = aoi_gym.parallel_env(**fields), aoi_gym.make_sb3_env(None, 1, seed=seed, **fields)
    for env in (single, vector, team):
        env.reset(seed=seed)
    rows.reset()
    for sending, _, cost in naive_run(single.unwrapped.task.channel):
        rewards = [
            single.step(sending)[1],
            vector.step([sending] * 2)[1][0],
            team.step(dict(zip(team.agents, sending, strict=True)))[1]["user_0_0"],
            rows.step(sending)[1][0],
        ]
        assert rewards == pytest.approx([-cost] * 4)


@given(scenarios(), st.integers(0, 99), st.booleans())
def test_both_slot_loops_agree_with_the_naive_loop(scenario, key, is_compiled):
    channel = Channel.started(scenario, np.uint64([key]))
    _, ages, costs = zip(*naive_run(channel), strict=True)
    source = PythonLoop(lambda now: every_third(now.fact("gain")).ravel(), channel)
    if is_compiled:
        policy = find_policy(every_third_rule).plan(scenario).policy
        source = policy.source(channel, np.zeros(channel.shape, int), np.random.default_rng(0))
    found = measure(source, channel, 0, SLOTS)
    assert found.costs(scenario) == pytest.approx(np.mean(costs))
    weights = np.tile(scenario.users.weight, scenario.n_clusters)
    assert found.active.moment(1) == pytest.approx(np.mean(weights * np.array(ages)))


@settings(max_examples=60)
@given(scenarios(), st.sampled_from(["whittle", "max-age:idle_after=3", "markov:r=0.3,s=0.8"]))
def test_the_bound_is_never_above_a_score(scenario, policy):
    found = Method(runs=8, slots=3000).simulate(find_policy(policy).plan(scenario).policy, scenario)
    costs = found.costs(scenario)
    assert aoi_gym.lower_bound(scenario) <= costs.mean() + 2 * costs.std() + 1e-3


@pytest.mark.parametrize("case", FIELD_VALUES, ids=lambda case: f"{case['F']}")
def test_independent_values_are_matched_within_one_percent(case):
    fields = dict(case["scenario"])
    result = evaluate(case["policy"], Scenario(fields.pop("N"), fields.pop("C"), **fields), runs=20)
    assert result.converged
    assert result.objective == pytest.approx(case["F"], rel=0.01)
    if case["policy"].startswith("markov"):
        assert result.exact == pytest.approx(case["F"], abs=4 * case["standard_error"])
