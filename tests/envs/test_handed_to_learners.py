"""What a task or an aid hands to a learner does not mislead it."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import aoi_gym
from aoi_gym import InputError, Scenario, suite, vector_env

TASK = suite.VERSIONS[2]["ack/paper"]


def test_a_short_training_never_climbs_the_loss():
    settings = TASK.ppo_settings | {"n_steps": 4, "batch_size": 56}
    model = PPO("MlpPolicy", TASK.make_sb3_env(1), **settings).learn(70)
    assert model.policy.optimizer.param_groups[0]["lr"] == 0
    assert settings["learning_rate"](0.5) == settings["learning_rate"](1) / 2 > 0


def test_evaluate_policy_sees_whole_episodes():
    env = suite.task(aoi_gym.Scenario(), "ack").make_sb3_env(12, max_episode_steps=60)
    model = PPO("MlpPolicy", env, n_steps=8, batch_size=8)
    assert evaluate_policy(model, env, return_episode_rewards=True)[1] == [60] * 10


def test_each_whole_episodes_return_is_reported_once():
    env = TASK.make_sb3_env(3, seed=0, max_episode_steps=6)
    env.reset()
    steps = [env.step(row) for row in np.random.default_rng(0).random((30, 42)) < 0.2]
    returns, reported = np.zeros(42), 0
    for _, rewards, dones, infos in steps:
        returns += rewards
        for row in np.flatnonzero(dones):
            if "episode" in infos[row]:
                assert infos[row]["episode"]["r"] == pytest.approx(returns[row], rel=1e-5)
                reported += infos[row]["episode"]["l"] == 6
        returns[dones] = 0
    assert 0.9 * 14 * 13 < reported <= 14 * 13  # the first episodes of two copies are cut short


def test_each_row_gets_its_copys_frame():
    envs = vector_env(2, cluster_size=2, n_clusters=1, render_mode="ansi")
    envs.reset(seed=0)
    envs.step(np.array([1, 0, 0, 0]))
    assert [" D " in frame for frame in envs.render()] == [True, True, False, False]


def test_the_ranked_observation_serves_the_whole_capacity_or_refuses():
    fields = {"observation": "ranked", "cluster_size": 20, "n_clusters": 1}
    env = gym.make("AoI/Scheduler-v0", capacity=16, **fields)
    env.reset(seed=0)
    assert (env.step([1, 1])[-1]["age_active"] == 1).sum() == 16
    with pytest.raises(InputError, match="the capacity is 17"):
        gym.make("AoI/Scheduler-v0", capacity=17, **fields)


@aoi_gym.rule(feedback="ack", memory=1)
def moody(user):
    user.memory[0] = 0.5 * user.memory[0] + 0.1 * user.draw
    return user.memory[0]


@pytest.mark.parametrize(
    "peers",
    ["sticky-slot", "l-mac", "jittered-frame", "give-way", "ppo", "ppo-ack", moody],
    ids=str,
)
def test_an_environment_pickles_with_any_peers(peers):
    env = gym.make("AoI/User-v0", peers=peers)
    assert env.spec.kwargs["peers"]  # a wrapper keeps its own copy once it is asked
    env.reset(seed=0)
    for _ in range(30):
        env.step(0)
    twin = pickle.loads(pickle.dumps(env))
    assert [twin.step(0)[1] for _ in range(50)] == [env.step(0)[1] for _ in range(50)]


def test_a_task_copied_for_another_problem_carries_nothing_stale():
    mine = TASK
    for size in (20, 12):
        mine = replace(mine, scenario=Scenario(size))
        bound = aoi_gym.lower_bound(Scenario(size))
        assert (mine.name, mine.reference) == (f"ack/N{size}_C2_w0.5_z1", bound)
        assert (mine.reference_policy, mine.reference_ci95) == ("threshold-aloha", (bound, bound))
        assert mine.method.warmup is None
    named = replace(TASK, feedback="sense", name="mine", reference=3.0)
    assert (named.name, named.reference_policy) == ("mine", "thinning")
    assert named.reference_ci95 == (3, 3)
    assert replace(TASK) == TASK


def mean_rewards(reward, gaps, **settings):
    """Of users that each send in one slot of every `gap`, in turn."""
    envs = vector_env(40 * len(gaps), reward=reward, max_episode_steps=-1, **settings)
    envs.reset(seed=0)
    gap_of_row, turns = np.repeat(gaps, envs.num_envs // len(gaps)), np.arange(envs.num_envs)
    rewards = [envs.step((slot + turns) % gap_of_row == 0)[1] for slot in range(300)]
    return np.reshape(rewards[60:], (240, len(gaps), -1)).mean(axis=(0, 2))


@pytest.mark.parametrize("feedback", ["none", "ack"])
@pytest.mark.parametrize("price", [0, 0.01, 300])
@pytest.mark.parametrize("penalty", ["power", "log", "exp:0.2", "deadline:12"])
def test_a_lone_users_own_reward_is_its_cost_in_another_unit(penalty, price, feedback):
    fields = {"cluster_size": 1, "n_clusters": 1, "w": 0.7, "z": 2, "erasure": 0.3}
    fields |= {"penalty": penalty, "price": price, "feedback": feedback}
    own, cost = (mean_rewards(kind, [2, 3, 5, 8, 20], **fields) for kind in ("own", "cost"))
    slopes = np.diff(own) / np.diff(cost)
    assert slopes.min() > 0
    assert slopes == pytest.approx(slopes[0], rel=1e-6)


@pytest.mark.parametrize(
    "fields", [{"penalty": "deadline:25", "price": 0.01}, {"price": 3000, "feedback": "ack"}]
)
def test_users_that_never_collide_are_not_paid_as_in_a_jam(fields):
    fields = {"cluster_size": 2, "n_clusters": 1, "w": 1, "erasure": 0.3, **fields}
    own, cost = (mean_rewards(kind, [2, 4, 8, 20], **fields) for kind in ("own", "cost"))
    assert own / cost == pytest.approx(own[0] / cost[0], rel=0.02)


def test_a_user_that_leaves_is_terminated_and_a_newcomer_is_a_new_agent():
    env = aoi_gym.parallel_env(cluster_size=8, n_clusters=1, smallest=2, resize=0.05)
    env.reset(seed=0)
    left, met = set(), set(env.agents)
    for _ in range(300):
        before = set(env.agents)
        _, _, terminated, truncated, _ = env.step(dict.fromkeys(before, 0))
        if any(truncated.values()):
            break
        assert {agent for agent in terminated if terminated[agent]} == before - set(env.agents)
        left |= before - set(env.agents)
        met |= set(env.agents)
        assert not left & set(env.agents)
    assert left
    assert len(met) > 8
