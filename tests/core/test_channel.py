"""The same transmissions give the same ages on every path."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from aoi_gym import Scenario
from aoi_gym.channel.block import Block, Start
from aoi_gym.channel.splitmix import bits
from aoi_gym.channel.state import Channel, random_keys
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.table import Table, wait_then
from aoi_gym.scoring.evaluation import Method, score
from aoi_gym.scoring.simulation import measure

scenarios = st.builds(
    Scenario,
    st.integers(2, 9),
    st.integers(1, 3),
    st.sampled_from([0, 0.3, 1]),
    st.integers(1, 8),
    st.sampled_from([0, 0.4]),
)


def source_of(table, channel, rng):
    ages = channel.ages_by_cluster()
    return table.source(channel.scenario, Start(0 * ages, ages), rng)


class Recorder:
    """Passes a source through, and keeps what it played."""

    def __init__(self, source):
        self.source, self.blocks = source, []

    def fill(self, block):
        self.source.fill(block)
        self.blocks.append(block)

    def transmissions(self, size):
        """With users 0, 1, … standing in for those of a collision."""
        cells = np.concatenate([block.cells[0] for block in self.blocks], axis=1).T[:, :, None]
        count, lone = np.divmod(cells, self.blocks[0].ticket)
        return np.where(count == 1, np.arange(size) == lone, np.arange(size) < count).astype(int)


@given(scenarios, st.sampled_from([0.0004, 0.05, 0.3]), st.integers(0, 50), st.integers(0, 999))
def test_event_driven_path_environment_and_naive_loop_agree(scenario, chance, warmup, seed):
    slots, size = 2500, scenario.cluster_size
    env = gym.make("AoI/Channel-v0", max_episode_steps=-1, **vars(scenario))
    _, start = env.reset(seed=seed)
    channel, table = env.unwrapped.task.channel, Table([0, chance])
    source = Recorder(source_of(table, channel, np.random.default_rng(seed)))
    measured = measure(source, channel, warmup, slots)
    sent = source.transmissions(size)
    lost = Block.silent(scenario, channel.keys, 0, len(sent)).lost
    active, passive = naive.play(sent, start["age_active"], 1, lost[0].T if lost.size else None)
    costs = naive.costs(scenario, active, passive)

    steps = [env.step(sending.reshape(-1)) for sending in sent]
    assert np.array_equal([step[4]["age_active"] for step in steps], active)
    assert np.array_equal([step[4]["age_passive"] for step in steps], passive)
    np.testing.assert_allclose([-step[1] for step in steps], costs, rtol=1e-12)

    result = score("", Plan(table), scenario, Method(1, slots, age_limit=20), measured)
    active, passive, sent = active[warmup:], passive[warmup:], sent[warmup:]
    assert result.objective == pytest.approx(costs[warmup:].mean(), rel=1e-9)
    for kind, ages in (("active", active), ("passive", passive)):
        assert getattr(result, f"{kind}_mean") == pytest.approx(ages.mean())
        assert getattr(result, f"{kind}_exceed") == pytest.approx((ages > 20).mean())
        expected = np.quantile(ages, 0.99, method="inverted_cdf")
        assert getattr(result, f"{kind}_p99") == pytest.approx(expected, rel=0.011, abs=1)
    means = active.mean(axis=0)
    assert result.fairness == pytest.approx(means.mean() ** 2 / (means**2).mean())
    assert result.throughput == pytest.approx((active == 1).sum(axis=2).mean())
    assert result.attempts == pytest.approx(sent.sum(axis=2).mean())
    assert result.collision_share == pytest.approx((sent.sum(axis=2) > 1).mean())
    assert result.idle_share == pytest.approx((passive == 1).mean())


def test_each_user_of_a_large_cluster_is_named_and_a_crowd_collides():
    scenario = Scenario(100_000, 1)
    block = Block.silent(scenario, np.zeros(1, np.uint64), 0, 2)
    block.record(0, np.ones((1, 100_000), np.uint8))
    block.record(1, (np.arange(100_000) == 99_999).astype(np.uint8)[None])
    assert (block.cells // block.ticket).tolist() == [[[100_000, 1]]]
    assert block.cells[0, 0, 1] % block.ticket == 99_999


def attempt_slots(table, slots, runs):
    """Each run's attempts of one user."""
    scenario, rng = Scenario(2, 1), np.random.default_rng(0)
    block = Block.silent(scenario, random_keys(rng, runs), 0, slots)
    source_of(table, Channel(scenario, random_keys(rng, runs)), rng).fill(block)
    return block.cells[:, 0] % block.ticket == 1


@pytest.mark.parametrize(
    "chances",
    [[0.3], [0.0, 0.5, 0.01, 0.0, 0.9, 0.2], [0.999, 0.002], [0.2, 1.0, 0.5], [0.5, 1e-4]],
)
def test_gaps_follow_the_table_far_into_the_tail(chances):
    gaps = np.diff(np.flatnonzero(attempt_slots(Table(chances), 20_000_000, 1)))
    hazards = np.array(chances)[np.minimum(np.arange(300_000), len(chances) - 1)]
    survival = np.concatenate([[1], np.cumprod(1 - hazards)])
    for length in np.unique(np.geomspace(1, 100_000, 40).astype(int)):
        assert (
            stats.binomtest(int((gaps > length).sum()), len(gaps), survival[length]).pvalue > 1e-5
        )


def test_tables_start_in_their_steady_state():
    share_by_slot = attempt_slots(Table(wait_then(15, 0.67)), 40, 20_000).mean(axis=0)
    np.testing.assert_allclose(share_by_slot, 1 / (15 + 1 / 0.67), atol=0.008)


def test_splitmix_matches_its_published_sequence():
    assert [int(bits(np.uint64(0), index)) for index in range(2)] == [
        0xE220A8397B1DCDAF,
        0x6E789E6AA1B965F4,
    ]
