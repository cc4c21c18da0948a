"""The same transmissions give the same ages on every path."""

import copy

import gymnasium as gym
import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from recording import UNEQUAL, draws, recorded_source, scenarios
from scipy import stats

import aoi_gym
from aoi_gym import Scenario
from aoi_gym.accelerators.block import Block, BlockSource
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import bits, random_keys
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.table import Table, wait_then
from aoi_gym.scoring.evaluation import Method, score
from aoi_gym.scoring.simulation import measure

#: One for each way of playing, and one whose gaps are too long to count one by one.
SOURCES = [
    "markov:r=0.2,s=1",
    "markov:r=0.0004,s=1",
    "jittered-frame:length=7,window=0.7,drift=0.4,tilt=1",
    "slot-keeping:period=7,leave=0.1",
    "threshold-aloha:threshold=5,p=0.3",
    "thinning:threshold=5",
    "max-weight:idle_after=4",
]


@given(scenarios, st.sampled_from(SOURCES), st.integers(0, 50), st.integers(0, 999))
def test_every_engine_the_environment_and_the_naive_loop_agree(scenario, name, warmup, seed):
    slots, size = 2500 if "0.0004" in name else 400, scenario.cluster_size
    env = gym.make("AoI/Channel-v0", max_episode_steps=-1, **vars(scenario))
    _, start = env.reset(seed=seed)
    channel = copy.deepcopy(env.unwrapped.task.channel)
    policy = aoi_gym.make_policy(name).plan(scenario).policy
    lost, packet_ages = draws(channel, warmup + slots)
    source, sent = recorded_source(policy, channel, np.random.default_rng(seed))
    measured, sent = measure(source, channel, warmup, slots), np.array(sent)
    active, passive = naive.play(sent, start["age_active"], 1, lost, packet_ages)
    costs = naive.costs(scenario, active, passive)

    steps = [env.step(sending.reshape(-1)) for sending in sent]
    assert np.array_equal([step[4]["age_active"] for step in steps], active)
    assert np.array_equal([step[4]["age_passive"] for step in steps], passive)
    np.testing.assert_allclose([-step[1] for step in steps], costs, rtol=1e-12)

    result = score("", Plan(policy), scenario, Method(1, slots, age_limit=20), measured)
    delivered = (sent & (sent.sum(axis=2, keepdims=True) == 1) & ~lost)[warmup:]
    active, passive, sent = active[warmup:], passive[warmup:], sent[warmup:]
    assert result.objective == pytest.approx(costs[warmup:].mean(), rel=1e-8)
    weights = np.broadcast_to(naive.spread(scenario.weights, size), active.shape)
    for kind, ages, by in (("active", active, weights), ("passive", passive, 0 * passive + 1)):
        assert getattr(result, f"{kind}_mean") == pytest.approx(np.average(ages, weights=by))
        assert getattr(result, f"{kind}_exceed") == pytest.approx(
            np.average(ages > 20, weights=by), abs=1e-9
        )
        expected = np.quantile(ages, 0.99, method="inverted_cdf", weights=by)
        assert getattr(result, f"{kind}_p99") == pytest.approx(expected, rel=0.011, abs=1)
    means = active.mean(axis=0)
    assert result.fairness == pytest.approx(means.mean() ** 2 / (means**2).mean())
    assert result.throughput == pytest.approx(delivered.sum(axis=2).mean())
    assert result.attempts == pytest.approx(sent.sum(axis=2).mean())
    assert result.collision_share == pytest.approx((sent.sum(axis=2) > 1).mean())
    assert result.idle_share == pytest.approx((passive == 1).mean())
    for each, users in zip(
        result.classes, np.split(np.arange(size), len(result.classes)), strict=True
    ):
        assert (each["users"], each["weight"]) == (len(users), weights[0, 0, users[0]])
        assert each["mean_age"] == pytest.approx(active[:, :, users].mean())
        assert each["throughput"] == pytest.approx(delivered[:, :, users].mean())


@given(scenarios, st.integers(0, 999))
def test_the_slot_loop_shows_a_controller_the_true_ages(scenario, seed):
    channel = Channel.started(scenario, random_keys(np.random.default_rng(seed), 1))
    policy = aoi_gym.make_policy("max-age:idle_after=3").plan(scenario).policy
    start, (lost, packet_ages) = channel.fact("age")[0], draws(channel, 100)
    source, sent = recorded_source(policy, channel, np.random.default_rng(0))
    measure(source, channel, 0, 100)
    active, passive = naive.play(sent, start, 1, lost, packet_ages)
    gains = active[:-1] - packet_ages[1:]
    largest = gains.argmax(axis=2)[..., None] == np.arange(scenario.cluster_size)
    assert np.array_equal(sent[1:], largest & (gains > 0) & (passive[:-1, None, None] < 3))


def test_arrivals_and_erasures_come_at_their_rates_and_packets_start_steady():
    channel = Channel.started(UNEQUAL, random_keys(np.random.default_rng(0), 20_000))
    arrival = np.tile(UNEQUAL.arrival, 2)
    for slot in range(4):
        assert channel.fact("packet_age").mean(axis=0).ravel() == pytest.approx(
            1 / arrival - 1, rel=0.04
        )
        channel.step(np.tile(np.uint8(np.arange(4) == slot), (20_000, 2)))
        assert (channel.fact("heard") == 2).mean() == pytest.approx(UNEQUAL.erasure[slot], abs=0.01)


def test_each_user_of_a_large_cluster_is_named_and_a_crowd_collides():
    class Everyone:
        def fill(self, block):
            block.cells[0, 0, 0] = sum(block.one_sender + user for user in range(100_000))
            block.cells[0, 0, 1] = block.one_sender + 99_999

    outcome = BlockSource(Everyone(), Channel.started(Scenario(100_000, 1), np.uint64([0]))).play(2)
    assert (outcome.attempts, outcome.collisions, outcome.active.ends[0]) == (100_001, 1, 1)
    assert (outcome.active.slots[0], outcome.active.users[0]) == (1, 99_999)


def attempt_slots(table, slots, runs):
    """Each run's attempts of one user."""
    scenario, rng = Scenario(2, 1), np.random.default_rng(0)
    block = Block.silent(scenario, runs, 0, slots)
    table.accelerator(Channel.started(scenario, random_keys(rng, runs)), None, rng).fill(block)
    return block.cells[:, 0] % block.one_sender == 1


@pytest.mark.parametrize(
    "probabilities",
    [[0.3], [0.0, 0.5, 0.01, 0.0, 0.9, 0.2], [0.999, 0.002], [0.2, 1.0, 0.5], [0.5, 1e-4]],
)
def test_gaps_follow_the_table_far_into_the_tail(probabilities):
    gaps = np.diff(np.flatnonzero(attempt_slots(Table(probabilities), 20_000_000, 1)))
    hazards = np.array(probabilities)[np.minimum(np.arange(300_000), len(probabilities) - 1)]
    survival = np.concatenate([[1], np.cumprod(1 - hazards)])
    for length in np.unique(np.geomspace(1, 100_000, 40).astype(int)):
        assert (
            stats.binomtest(int((gaps > length).sum()), len(gaps), survival[length]).pvalue > 1e-5
        )


def test_tables_start_in_their_steady_state():
    share_by_slot = attempt_slots(Table(wait_then(15, 0.67)), 40, 20_000).mean(axis=0)
    np.testing.assert_allclose(share_by_slot, 1 / (15 + 1 / 0.67), atol=0.008)


def test_splitmix_matches_its_published_sequence():
    assert bits(np.zeros(2, np.uint64), np.arange(2)).tolist() == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]
