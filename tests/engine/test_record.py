"""What scoring sums, against the ages slot by slot."""

import gymnasium as gym
import naive
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scenarios import BUSY, UNEQUAL, with_any_fields
from scipy import stats

import aoi_gym
from aoi_gym import Policy, Scenario, TablePolicy, evaluate, rule
from aoi_gym.engine.jumping import GapDistribution
from aoi_gym.engine.record import bring_up_to_date, new_record
from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import SENSE
from aoi_gym.policies.players import Players
from aoi_gym.scoring.measurement import Measurement, running_sums
from aoi_gym.scoring.statistics import statistics

SLOTS = 300


def players_of(policy, scenario, seed=0, runs=1, episode=True):
    channel = Channel.started(scenario, seed + np.arange(runs, dtype=np.uint64))
    return Players(
        policy.for_scenario(scenario).policy, channel, np.random.default_rng(0), episode=episode
    )


@settings(max_examples=60)
@given(with_any_fields(), st.integers(0, 999), st.sampled_from([0.3, 0.002]))
def test_every_statistic_is_that_of_the_ages_slot_by_slot(scenario, seed, rate):
    policy = TablePolicy([rate], "ack")
    scored, twin = (players_of(policy, scenario, seed) for _ in range(2))
    scored.play(record := new_record(scored.channel), SLOTS)
    bring_up_to_date(scored.channel.state, record, True)
    found = Measurement.of(record, [running_sums(record)], scenario, 0, SLOTS)
    result = statistics(policy, scenario, found, age_limit=9)

    slots = []
    for _ in range(SLOTS):
        twin.channel.step(twin.decide(), begins_next=False)
        slots.append(
            [twin.channel.fact(x)[0] for x in ("age", "passive_age", "sending", "delivered")]
        )
        twin.channel.begin_slot()
    ages, passive, sent, delivered = map(np.array, zip(*slots, strict=True))
    present = (ages > 0).sum(axis=(1, 2), keepdims=True)
    shares = naive.spread(scenario.weights, scenario.cluster_size) * (ages > 0) / present
    cost_of = np.vectorize(lambda age: naive.penalty(scenario, max(age, 1)) ** scenario.z)
    costs = scenario.w * (shares * cost_of(ages)).sum() + (1 - scenario.w) * cost_of(passive).sum()
    assert found.costs(scenario) == pytest.approx(
        (costs + scenario.price * (sent / present).sum()) / SLOTS
    )
    assert result["active_mean"] == pytest.approx((shares * ages).sum() / SLOTS)
    for kind, values, by in (("active", ages, shares), ("passive", passive, np.ones(SLOTS))):
        assert result[f"{kind}_exceed"] == pytest.approx(
            np.average(values > 9, weights=by), abs=1e-9
        )
        shares_below = [0.95 - 1e-9, 0.95 + 1e-9]  # rounding decides a tie
        low, high = np.quantile(values, shares_below, method="inverted_cdf", weights=by)
        assert low <= result[f"{kind}_p95"] <= high
    assert result["throughput"] == pytest.approx(delivered.sum(axis=2).mean())
    assert result["attempts"] == pytest.approx(sent.sum(axis=2).mean())
    assert result["collision_share"] == pytest.approx((sent.sum(axis=2) > scenario.capacity).mean())
    assert result["idle_share"] == pytest.approx((passive == 1).mean())
    if not (scenario.churn or scenario.smallest):
        means = ages.mean(axis=0)
        assert result["fairness"] == pytest.approx(means.mean() ** 2 / (means**2).mean())
        assert result["classes"][0]["mean_age"] == pytest.approx(
            means[:, : result["classes"][0]["users"]].mean()
        )


@pytest.mark.parametrize(
    "scenario", [UNEQUAL, Scenario(3, 2, z=2, erasure=0.4, burst=0.7, price=9)], ids=str
)
def test_jumping_from_attempt_to_attempt_scores_as_the_slot_loop_does(scenario):
    @rule
    def ramp(user):
        return min(user.since_attempt - 1, 3) / 10

    jumped, looped = (evaluate(each, scenario) for each in (TablePolicy([0, 0.1, 0.2, 0.3]), ramp))
    assert jumped.objective == pytest.approx(looped.objective, abs=np.ptp(looped.ci95))
    for name in (
        "throughput",
        "attempts",
        "collision_share",
        "idle_share",
        "active_peak",
        "passive_peak",
        "price_part",
    ):
        assert getattr(jumped, name) == pytest.approx(getattr(looped, name), rel=0.015), name


@pytest.mark.parametrize(
    "table", [[0.3], [0.0, 0.5, 0.01, 0.0, 0.9, 0.2], [0.999, 0.002], [0.5, 1e-3]]
)
def test_gaps_follow_the_table_far_into_the_tail(table):
    """A lone user's age is above a in the share Σ_{k ≥ a} P(gap > k) / E[gap] of the slots."""
    hazards = np.array(table)[np.minimum(np.arange(60_000), len(table) - 1)]
    survival = np.concatenate([[1], np.cumprod(1 - hazards)])
    above = survival[::-1].cumsum()[::-1] / survival.sum()
    result = evaluate(TablePolicy(table), Scenario(1, 1, w=1), 20, 2_000_000)
    ages, shares = map(np.array, result.curves["active_tail"])
    often = shares > 0.02
    assert shares[often] == pytest.approx(above[ages.astype(int)][often], rel=0.12)
    assert result.objective == pytest.approx(above.sum(), abs=np.ptp(result.ci95))


def test_tables_start_in_their_steady_state():
    waits = GapDistribution(np.array([0, 0, 0.5])).steady_waits(
        np.random.default_rng(0).random(9000)
    )
    assert stats.chisquare(np.bincount(waits)[1:], [2250, 2250, 4500]).pvalue > 1e-3


@pytest.mark.parametrize(
    "fact", [name for name in SENSE.knows_in(BUSY) if name not in ("gaps", "last_choice")]
)
def test_a_rule_and_its_twin_play_the_same_on_each_fact(fact):
    scope = {}
    exec(f"def decide(user): return (user.{fact} * 4 + user.since_attempt) % 5 < 2", scope)

    class Twin(Policy):
        feedback = "sense"

        def act(self, view, rng):
            return scope["decide"](view)

    def played(policy):
        players = players_of(policy, BUSY, runs=3, episode=False)
        for _ in range(700):
            players.channel.step(players.decide())
        return players.channel.fact("age").tolist()

    assert played(aoi_gym.rule(feedback="sense")(scope["decide"])) == played(Twin())


def test_an_environments_mean_reward_is_minus_the_score():
    envs = gym.make_vec("AoI/Channel-v0", 200, max_episode_steps=-1, scenario=BUSY)
    envs.reset(seed=0)
    rewards = [
        envs.step(each)[1].mean() for each in np.random.default_rng(0).random((700, 200, 8)) < 0.4
    ]
    assert -np.mean(rewards[200:]) == pytest.approx(
        evaluate("aloha:p=0.4", BUSY).objective, rel=0.02
    )
