"""Every field, once in the one step: against the naive slot, and against the laws of its luck."""

from dataclasses import fields, replace

import gymnasium as gym
import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import FIELD_VALUES
from scenarios import BUSY, UNEQUAL, with_any_fields

from aoi_gym import Scenario, evaluate, lower_bound
from aoi_gym.model import step
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import bits, draws, random_keys

SLOTS = 40


@settings(max_examples=100)
@given(with_any_fields(), st.integers(0, 999))
def test_each_slot_and_its_cost_are_those_of_the_naive_model(scenario, seed):
    env = gym.make("AoI/Channel-v0", scenario=scenario)
    env.reset(seed=seed)
    channel, shape = env.unwrapped.simulator.channel, (scenario.n_clusters, scenario.cluster_size)
    luck = draws(channel.keys, step.LINKS, SLOTS * scenario.n_users).reshape(SLOTS, -1)
    for bad, wanted in zip(
        naive.bad_links(scenario, luck),
        np.random.default_rng(seed).random((SLOTS, *shape)) < 0.4,
        strict=True,
    ):
        before = [channel.fact(name)[0] for name in ("age", "packet_age", "passive_age")]
        sending, delivered, ages, passive_age, cost = naive.slot(
            scenario, *before, wanted, bad.reshape(shape)
        )
        waits = np.where(sending, 1, channel.fact("since_attempt")[0] + 1)
        _, reward, _, _, info = env.step(wanted.ravel())
        stays = ~channel.fact("fresh")[0]
        assert (-reward, info["age_passive"]) == (pytest.approx(cost), passive_age)
        for name, expected in {"age": ages, "delivered": delivered, "since_attempt": waits}.items():
            assert np.array_equal(channel.fact(name)[0][stays], expected[stays]), name
        heard = np.where(delivered.any(axis=1), 1, 2 * sending.any(axis=1))
        assert np.array_equal(channel.fact("heard")[0], heard)


@pytest.mark.parametrize("name", [each.name for each in fields(Scenario)])
def test_every_field_changes_a_score(name):
    """A new field fails here until `BUSY` has it, and the step or the cost reads it."""
    base = replace(Scenario(2, 3, erasure=0.1), **{"smallest": 1} if name == "resize" else {})
    base = replace(base, cluster_size=4) if name == "smallest" else base
    other = replace(base, **{name: vars(BUSY)[name]})
    assert (
        len({evaluate("aloha:p=0.3", each, 2, 300, warmup=50).objective for each in (base, other)})
        == 2
    )


def test_arrivals_and_erasures_come_at_their_rates_and_packets_start_steady():
    channel = Channel.started(UNEQUAL, random_keys(np.random.default_rng(0), 20_000))
    arrival = np.tile(UNEQUAL.arrival, 2)
    for slot in range(4):
        assert channel.fact("packet_age").mean(axis=0).ravel() == pytest.approx(
            1 / arrival - 1, rel=0.04
        )
        channel.step(np.tile(np.arange(4) == slot, (20_000, 2)))
        assert (channel.fact("heard") == 2).mean() == pytest.approx(UNEQUAL.erasure[slot], abs=0.01)


def test_a_newcomer_keeps_only_the_seats_packet():
    scenario = Scenario(
        5,
        1,
        arrival=0.3,
        churn=0.999999,
        extension=["lost-acks", "multichannel", "battery:harvest=1"],
    )
    channel = Channel.started(scenario, np.arange(400, dtype=np.uint64))
    channel.step(np.tile([-2, 0, 0, 0, 0], 400))
    assert channel.fact("fresh").all()
    assert not (channel.known("delivered") | channel.fact("last_choice")).any()
    assert (channel.fact("charge") == 1).all()  # which its first slot has brought
    assert set(channel.known("gain").ravel()) == set(range(1, 11))
    assert (channel.known("since_attempt") <= channel.known("gain")).all()


@given(with_any_fields(varies_in_size=False), st.sampled_from(["whittle", "markov:r=0.3,s=0.8"]))
def test_the_bound_is_never_above_a_score_and_an_exact_f_is_near_it(scenario, policy):
    result = evaluate(policy, scenario, 8, 3000, warmup=500)
    noise = 2 * np.std(result.run_objectives) + 1e-3
    assert lower_bound(scenario) <= result.objective + noise
    if result.converged and result.exact is not None:
        assert result.exact == pytest.approx(result.objective, abs=2 * noise)


@pytest.mark.parametrize("case", FIELD_VALUES, ids=lambda case: f"{case['F']}")
def test_independent_values_are_matched_within_one_percent(case):
    given = dict(case["scenario"])
    result = evaluate(case["policy"], Scenario(given.pop("N"), given.pop("C"), **given), runs=20)
    assert result.converged
    assert result.objective == pytest.approx(case["F"], rel=0.01)
    if case["policy"].startswith("markov"):
        assert result.exact == pytest.approx(case["F"], abs=4 * case["standard_error"])


def test_splitmix_matches_its_published_sequence():
    assert bits(np.zeros(2, np.uint64), np.arange(2)).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]
