"""Churn, bursty links, capacity, a price, penalties and one user, against known answers."""

import math

import gymnasium as gym
import numpy as np
import pytest
from one_cluster import assert_close, mean_age
from scipy.stats import binom

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, rule


def test_a_bad_spell_holds_up_a_user_whose_turn_comes_in_every_slot():
    @rule
    def first_only(user):
        return user.weight > 1

    result = mean_age(first_only, 2, erasure=0.5, burst=0.8, weights=(2, 1))
    assert result.classes[0]["mean_age"] == pytest.approx(6, rel=0.02)


def test_silent_users_are_as_old_as_churn_lets_them_get():
    # A newcomer's mean gain is N + 1/2, and it then stays for 1/churn slots.
    assert_close(mean_age("markov:r=0,s=1", 3, runs=40, churn=0.05), 3.5 + 20)


@pytest.mark.parametrize("level", ["none", "ack"])
def test_a_newcomer_cannot_recover_the_phase_of_the_user_before_it(level):
    """Two pasts that differ in every attempt give newcomers that observe the same."""
    seen = []
    for phase in (0, 2):
        env = aoi_gym.parallel_env(
            churn=0.2,
            arrival=0.5,
            feedback=level,
            history=3,
            seats="all",
            starts="random",
            observation="basic",
        )
        env.reset(seed=1)
        seen.append([])
        for slot in range(100):
            sends = {agent: (slot + phase) % 14 == at for at, agent in enumerate(env.agents)}
            observations, *_, infos = env.step(sends)
            seen[-1] += [observations[agent] for agent in infos if infos[agent]["fresh"]]
    assert len(seen[0]) == pytest.approx(0.2 * 1400, rel=0.2)
    assert np.array_equal(*seen)


def test_every_view_says_who_was_replaced():
    settings = {"cluster_size": 3, "churn": 0.3}
    central, user = (gym.make(f"AoI/{name}-v0", **settings) for name in ("Channel", "User"))
    vector, team = (
        gym.make_vec("AoI/User-v0", 2, **settings),
        aoi_gym.parallel_env(seats="all", **settings),
    )
    rows = aoi_gym.make_sb3_env(num_envs=1, seed=4, **settings)
    rows.reset()
    for env in (central, user, vector, team):
        env.reset(seed=4)
    for _ in range(20):
        fresh = central.step(np.zeros(6, np.int8))[-1]["fresh"].ravel().tolist()
        assert user.step(0)[-1]["fresh"] == vector.step([0, 0])[-1]["fresh"][0] == fresh[0]
        infos = team.step(dict.fromkeys(team.agents, 0))[-1]
        assert [info["fresh"] for info in infos.values()] == fresh
        *_, dones, infos = rows.step(np.zeros(6, int))
        assert dones.tolist() == ["TimeLimit.truncated" in info for info in infos] == fresh


def test_a_rule_and_a_policy_start_afresh_for_a_newcomer():
    @rule(memory=1)
    def once(user):
        user.memory[0] += 1
        return user.memory[0] == 2

    class Once(Policy):
        def reset(self, scenario, size, rng):
            self.slots = np.zeros(size)

        def act(self, view, rng):
            self.slots = np.where(view.fresh, 1, self.slots + 1)
            return self.slots == 2

    for policy in (once, Once()):
        attempts = mean_age(policy, 4, slots=4000, churn=0.1).attempts
        assert attempts == pytest.approx(4 * 0.1 * 0.9, rel=0.03)


@pytest.mark.parametrize(("size", "capacity", "p"), [(6, 2, 0.25), (5, 4, 0.6), (3, 3, 0.5)])
def test_aloha_gets_through_when_few_enough_others_send(size, capacity, p):
    result = mean_age(f"markov:r={p},s={1 - p}", size, capacity=capacity)
    assert_close(result, 1 / (p * binom.cdf(capacity - 1, size - 1, p)))
    assert result.collision_share == pytest.approx(binom.sf(capacity, size, p), abs=0.002)


def test_the_scheduler_picks_several_users_and_a_repeat_counts_once():
    env = gym.make("AoI/Scheduler-v0", cluster_size=3, capacity=2)
    assert env.action_space == gym.spaces.MultiDiscrete([4] * 4)
    env.reset(seed=0, options={"age_active": np.full((2, 3), 9)})
    assert env.step([1, 3, 2, 2])[-1]["age_active"].tolist() == [[1, 10, 1], [10, 1, 10]]


def test_a_price_is_paid_for_each_attempt_and_is_a_third_part_of_the_reward():
    rewards = []
    for settings in ({}, {"price": 7}, {"price": 7, "reward": "vector"}):
        env = gym.make("AoI/Channel-v0", disable_env_checker=True, **settings)
        env.reset(seed=0)
        rewards.append(env.step(np.arange(14) < 3)[1])
    free, priced, parts = rewards
    assert priced == pytest.approx(free - 7 * 3 / 14)
    assert priced == pytest.approx(parts @ [0.5, 0.5, 7])
    assert env.unwrapped.reward_dim == 3


@pytest.mark.parametrize(
    ("penalty", "f"),
    [("log", math.log), ("exp:0.3", lambda a: math.exp(0.3 * a) - 1), ("deadline:2", (2).__lt__)],
)
def test_users_that_take_turns_pay_the_penalty_of_each_age(penalty, f):
    result = mean_age("max-age", 5, slots=1000, penalty=penalty, z=2)
    assert result.objective == pytest.approx(np.mean([f(age) ** 2 for age in range(1, 6)]))


def test_a_rule_reads_the_new_settings():
    @rule
    def reader(user):
        shared = user.churn + user.burst + user.capacity / 100 + user.price / 100
        return shared + user.penalty_parameter / 100 * (user.penalty == "deadline")

    settings = {"churn": 0.01, "burst": 0.02, "capacity": 2, "price": 5, "penalty": "deadline:10"}
    assert mean_age(reader, 5, 20_000, **settings).attempts == pytest.approx(5 * 0.2, rel=0.01)


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("churn", 1, "at least 0 and below 1"),
        ("burst", -0.1, "at least 0 and below 1"),
        ("capacity", 8, "from 1 to 7"),
        ("capacity", 1.5, "whole number"),
        ("price", math.nan, "at least 0"),
        ("penalty", "dedline:5", "Did you mean 'deadline'"),
        ("penalty", "exp", "exp:A with a rate"),
        ("penalty", "exp:0", "above 0"),
        ("penalty", "log:2", "power, log"),
        ("penalty", "deadline:2.5", "whole number"),
        ("penalty", 3, "power, log"),
    ],
)
def test_a_wrong_value_is_refused_by_name(name, value, message):
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        Scenario(**{name: value})


def test_any_spelling_of_a_penalty_is_the_same_scenario():
    assert Scenario(penalty=" EXP: 2e-2").penalty == "exp:0.02"
    assert Scenario(penalty="deadline:12.0").penalty == "deadline:12"


def test_one_user_that_always_sends_waits_out_each_bad_spell():
    result = mean_age("aloha", 1, slots=200_000, runs=40, erasure=0.5, burst=0.8)
    assert_close(result, 6)
    assert result.exact == pytest.approx(1 + 0.5 / (0.2 * 0.5))


@pytest.mark.parametrize(("threshold", "erasure"), [(5, 0.5), (3, 0), (1, 0.3)])
def test_one_user_that_sends_from_a_threshold(threshold, erasure):
    result = mean_age(f"threshold-aloha:threshold={threshold},p=1", 1, erasure=erasure)
    m = threshold * (1 - erasure) + erasure
    assert result.converged
    assert result.objective == pytest.approx((m**2 + erasure) / (2 * (1 - erasure) * m) + 0.5, 3e-3)
    assert result.attempts == pytest.approx(1 / m, rel=3e-3)


@pytest.mark.parametrize("name", ["max-age", "max-weight", "whittle"])
@pytest.mark.parametrize(("size", "capacity"), [(6, 2), (6, 3), (4, 4)])
def test_controllers_serve_as_many_as_a_slot_carries(name, size, capacity):
    result = mean_age(name, size, slots=600, capacity=capacity)
    assert (result.objective, result.note) == (pytest.approx((size / capacity + 1) / 2), "")


def test_whittle_pays_a_price_only_when_it_is_worth_it_and_says_what_it_ignores():
    assert mean_age("whittle", 1, slots=1000, price=50).objective == pytest.approx(5.5 + 50 / 10)
    assert mean_age("whittle", 2, 1000, penalty="log").note == "it ignores penalty"
    assert mean_age("max-weight", 2, 1000, price=1).note == "it ignores price"


@pytest.mark.parametrize("reward", ["cost", "scaled", "log", "vector"])
def test_no_reward_overflows(reward):
    env = gym.make("AoI/Channel-v0", penalty="exp:2", z=8, reward=reward, disable_env_checker=True)
    env.reset(seed=0, options={"age_active": np.full((2, 7), 10**9)})
    assert np.isfinite(np.float32(env.step(np.zeros(14, np.int8))[1])).all()


def test_a_sweep_over_price_shows_its_part_and_draws_age_against_energy(cli_json, tmp_path):
    flags = "-N 1 -C 1 -w 1 --price 0,8,50 --penalty power,deadline:4 -p whittle --slots 2000"
    rows = cli_json("bench", *flags.split(), "--jobs", 1, "--out", tmp_path)["results"]
    assert [row["price_part"] for row in rows[::2]] == pytest.approx([0, 8 / 4, 50 / 10])
    for row in rows:
        assert row["objective"] == pytest.approx(row["active"] + row["price_part"])
    assert len(aoi_gym.load_results(tmp_path)) == 6
    assert (tmp_path / "age_vs_energy.png").exists()
    assert (tmp_path / "objective_vs_penalty.png").exists()


@pytest.mark.filterwarnings("error")
def test_the_tuner_finds_a_rule_that_meets_every_deadline():
    result = mean_age("threshold-aloha", 3, slots=5000, penalty="deadline:500")
    assert result.objective == 0
    assert "F is 0" in result.note


@pytest.mark.parametrize("name", ["wait-and-go", "threshold-aloha", "slot-keeping"])
def test_where_nobody_can_collide_a_tuned_rule_sends_in_every_slot(name):
    assert mean_age(name, 3, slots=1000, capacity=3).objective == pytest.approx(1)


def test_the_text_picture_marks_newcomers_and_several_deliveries():
    env = gym.make("AoI/Channel-v0", n_clusters=1, churn=0.5, capacity=2, render_mode="ansi")
    env.reset(seed=0)
    fresh = env.step(np.arange(7) < 2)[-1]["fresh"][0]
    env.step(np.zeros(7, np.int8))
    marks = [line.split()[2] for line in env.render().splitlines()[2:9]]
    assert marks == ["D."[user > 1] + ".n"[int(new)] for user, new in enumerate(fresh)]
