"""`peers` and `n_peers` in the environments that share one policy."""

import pickle

import gymnasium as gym
import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, Scenario, assuming, mix

FIELDS = {"cluster_size": 5, "n_clusters": 2, "w": 1, "feedback": "ack", "max_episode_steps": -1}


def test_the_rows_and_the_peers_have_the_ages_of_two_alohas():
    env = aoi_gym.vector_env(
        100, peers="aloha:p=0.1", n_peers=3, observation="basic", starts="random", **FIELDS
    )
    assert env.reset(seed=0)[0].shape == (400, 4)
    act, ages = aoi_gym.policy_actor("aloha:p=0.3", env), []
    for _ in range(2000):
        seen = env.step(act())[0]
        ages.append(env.age_active)
    own, peers = 1 / (0.3 * 0.7 * 0.9**3), 1 / (0.1 * 0.7**2 * 0.9**2)
    assert np.mean(ages[200:], axis=(0, 1, 2)) == pytest.approx([own] * 2 + [peers] * 3, rel=0.03)
    assert seen[:, 2] == pytest.approx(np.minimum(ages[-1][..., :2].ravel() / 10 - 1, 7), abs=1e-6)


def test_every_view_has_the_same_rows_and_own_rewards():
    settings = FIELDS | {"peers": "backoff:window=8,doublings=2", "n_peers": 3, "reward": "own"}
    vector, zoo = aoi_gym.vector_env(1, **settings), aoi_gym.parallel_env(**settings)
    stock = aoi_gym.make_sb3_env(None, 1, seed=3, **settings)
    vector.reset(seed=3), zoo.reset(seed=3), stock.reset()
    assert zoo.agents == ["user_0_0", "user_0_1", "user_1_0", "user_1_1"]
    for actions in np.random.default_rng(0).integers(2, size=(50, 4)):
        rewards = vector.step(actions)[1]
        assert list(zoo.step(dict(zip(zoo.agents, actions, strict=True)))[1].values()) == list(
            rewards
        )
        assert stock.step(actions)[1] == pytest.approx(rewards)
    assert len(vector.critic_observations()) == 4


def test_a_mix_can_be_peers_and_pickles_mid_episode():
    peers = mix(("sticky-slot", 1), (assuming("aloha", Scenario(20)), 1))
    env = aoi_gym.vector_env(3, feedback="ack", peers=peers, n_peers=5)
    env.reset(seed=0)
    for _ in range(50):
        env.step(np.zeros(12, int))
    twin = pickle.loads(pickle.dumps(env))
    for _ in range(50):
        assert np.array_equal(*(each.step(np.zeros(12, int))[1] for each in (env, twin)))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"peers": "aloha"}, "go together"),
        ({"n_peers": 2}, "go together"),
        ({"peers": "aloha", "n_peers": 7}, "below N"),
        ({"peers": "max-age", "n_peers": 1}, "central"),
    ],
)
def test_wrong_peers_are_refused(settings, cause):
    with pytest.raises(InputError, match=cause):
        aoi_gym.vector_env(**settings)


@pytest.mark.parametrize(("sends_from", "share"), [(1, 1), (12, 1 / 12), (10**6, 0)])
def test_imitators_come_to_send_as_the_learner_does(sends_from, share):
    env = gym.make("AoI/User-v0", feedback="ack", observation="memory", peers="imitators").unwrapped
    env.reset(seed=0)
    state, sent = env.simulator.channel.state, []
    for _ in range(1500):
        env.step(int(state.since_attempt[0] >= sends_from))
        sent.append(state.since_attempt[1:] == 1)
    assert np.mean(sent[500:]) == pytest.approx(share, abs=0.015)


def test_a_learner_that_always_sends_often_meets_a_jam_from_the_first_slot():
    env = gym.make("AoI/User-v0", feedback="ack", observation="memory", peers="imitators").unwrapped
    crowded = []
    for seed in range(200):
        env.reset(seed=seed)
        env.step(1)
        crowded.append(np.mean(env.simulator.channel.state.since_attempt[1:] == 1) > 0.4)
    assert np.mean(crowded) == pytest.approx(0.5, abs=0.1)
