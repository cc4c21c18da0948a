"""`seats="present"`: rows for the users present alone."""

import numpy as np
import pytest
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import Scenario, make_sb3_env
from aoi_gym.model.sizes import size_probabilities

FIELDS = {"cluster_size": 8, "n_clusters": 1, "w": 1, "smallest": 2, "resize": 0.02}
SHOWN = {"feedback": "ack", "observation": "open", "seats": "present"}


@pytest.mark.parametrize("starts", ["random", "mixed"])
def test_each_row_is_a_user_and_ends_when_that_one_leaves(starts):
    env = make_sb3_env(None, 50, seed=0, starts=starts, max_episode_steps=70, **FIELDS, **SHOWN)
    seen, moves = env.reset(), 0
    for _ in range(200):
        seats, last_seen = env.simulator.users.copy(), seen
        seen, _, dones, infos = env.step(np.zeros(env.num_envs, int))
        ages = env.age_active.ravel()
        assert sorted(env.simulator.users) == np.flatnonzero(ages).tolist()
        assert np.sinh(seen[:, 1] + 3) == pytest.approx(ages[env.simulator.users], rel=1e-4)
        assert dones[seats != env.simulator.users].all()
        for row in np.flatnonzero(dones):
            assert infos[row]["terminal_observation"][1] > last_seen[row, 1]
        moves += (seats != env.simulator.users).sum()
    assert moves > 100


def test_it_is_the_scenarios_network():
    env = make_sb3_env(None, 400, seed=0, max_episode_steps=-1, **FIELDS, **SHOWN)
    env.reset()
    act, ages = aoi_gym.policy_actor("aloha:p=0.15", env), []
    for _ in range(1200):
        env.step(act())
        ages.append(env.age_active[:, 0])
    sizes = (np.array(ages) > 0).sum(axis=2)
    law = size_probabilities(Scenario(**FIELDS))
    assert np.bincount(sizes.ravel()) / sizes.size == pytest.approx(law, abs=0.005)
    assert (np.diff(sizes, axis=0) != 0).mean() == pytest.approx(0.02 * (1 - law @ law), rel=0.05)
    assert (np.sum(ages, axis=2) / sizes)[200:].mean() == pytest.approx(11.11, rel=0.015)


def test_stock_ppo_trains_there_and_is_scored_at_any_size():
    env = make_sb3_env(None, 4, seed=0, reward="own", starts="mixed", **FIELDS, **SHOWN)
    model = PPO("MlpPolicy", env, n_steps=32, batch_size=32, n_epochs=1, seed=0).learn(1000)
    result = aoi_gym.evaluate(aoi_gym.as_policy(model), Scenario(3, 1), slots=500)
    assert result.note == f"trained for {Scenario(**FIELDS)}"


def test_peers_get_no_row_and_no_row_is_empty():
    env = aoi_gym.vector_env(4, peers="aloha", n_peers=2, **FIELDS, feedback="ack")
    env.reset(seed=0)
    for _ in range(100):
        assert env.step(np.zeros(env.num_envs, int))[-1]["present"].all()
    assert env.num_envs == (env.age_active[..., :6] > 0).sum() < (env.age_active > 0).sum()


@pytest.mark.parametrize("name", ["ack/shifting", "sense/paper"])
def test_the_settings_for_stock_ppo_count_the_users_present(name):
    task = aoi_gym.suite.task(name, version="open")
    rows, settings = task.make_sb3_env().num_envs, task.ppo_settings
    assert rows == pytest.approx(900, abs=20)
    assert rows * settings["n_steps"] == 4 * settings["batch_size"]
