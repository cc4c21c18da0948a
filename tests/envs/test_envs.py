"""Each library's contract, for every id."""

import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from gymnasium.wrappers import vector as vector_wrappers
from pettingzoo.test import parallel_api_test, parallel_seed_test
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import aoi_gym
from aoi_gym import InputError

IDS = ["AoI/Channel-v0", "AoI/Scheduler-v0", "AoI/User-v0", "AoI/Markov-v0"]
every_id = pytest.mark.parametrize("env_id", IDS)


def rollout(env, seed, steps=12):
    env.action_space.seed(0)
    return [env.reset(seed=seed), *(env.step(env.action_space.sample()) for _ in range(steps))]


def test_import_registers_the_ids_and_loads_nothing_heavy():
    heavy = "{'torch', 'numba', 'matplotlib', 'scipy'}"
    code = f"import sys, aoi_gym; sys.exit(len({heavy} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
    assert set(IDS) <= set(gym.registry)


def test_every_public_name_exists():
    for module in (aoi_gym, aoi_gym.theory, aoi_gym.agents):
        assert all(callable(getattr(module, name)) for name in module.__all__)


@every_id
def test_checkers_seeding_and_copies(env_id):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        check_sb3_env(gym.make(env_id))
    env = gym.make(env_id, erasure=0.3)
    assert data_equivalence(rollout(env, 1), rollout(env, 1), exact=True)
    assert not data_equivalence(rollout(env, 1), rollout(env, 2))
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for _ in range(40):
        action = env.action_space.sample()
        expected = env.step(action)
        assert all(data_equivalence(twin.step(action), expected, exact=True) for twin in twins)
    assert all(data_equivalence(twin.reset(), copy.deepcopy(env).reset()) for twin in twins)
    assert "## Action" in env.unwrapped.__doc__


def test_a_copy_carries_on_with_stateful_peers():
    env = gym.make("AoI/User-v0", peers="jittered-frame:length=12,window=0.7,drift=0.4")
    rollout(env, 0)
    twin = pickle.loads(pickle.dumps(env))
    assert [env.step(0)[1] for _ in range(50)] == [twin.step(0)[1] for _ in range(50)]


@every_id
@pytest.mark.parametrize("mode", ["sync", "async", "same step"])
def test_native_vectors_equal_gymnasiums(env_id, mode):
    settings = {"num_envs": 3, "erasure": 0.2, "z": 2, "max_episode_steps": 5}
    same = {"autoreset_mode": gym.vector.AutoresetMode.SAME_STEP} if mode == "same step" else {}
    native = gym.make_vec(env_id, **settings, **same)
    stock_mode = "sync" if same else mode
    stock = gym.make_vec(env_id, vectorization_mode=stock_mode, vector_kwargs=same, **settings)
    assert type(native).__module__ == "aoi_gym.envs.vector"
    assert native.metadata["autoreset_mode"] == stock.metadata["autoreset_mode"]
    assert data_equivalence(rollout(native, 7), rollout(stock, 7), exact=True)
    stock.close()


@every_id
def test_standard_vector_wrappers(env_id):
    envs = vector_wrappers.RecordEpisodeStatistics(gym.make_vec(env_id, 2, max_episode_steps=4))
    envs = vector_wrappers.NormalizeReward(vector_wrappers.NormalizeObservation(envs))
    *_, truncated, infos = rollout(vector_wrappers.DictInfoToList(envs), 0, steps=9)[-1]
    assert truncated.all()
    assert [info["episode"]["l"] for info in infos] == [4, 4]
    assert infos[1]["age_active"].shape == (2, 7)


def test_minus_one_means_no_time_limit():
    envs = gym.make_vec("AoI/Scheduler-v0", 2, max_episode_steps=-1)
    assert not any(step[3].any() for step in rollout(envs, 0, steps=1100)[1:])


@pytest.mark.parametrize("settings", [{}, {"feedback": "ack", "history": 3, "erasure": 0.2}])
def test_pettingzoo_contract(settings):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        parallel_api_test(aoi_gym.parallel_env(max_episode_steps=30, **settings), num_cycles=100)
        parallel_seed_test(lambda: aoi_gym.parallel_env(**settings))


def test_the_group_map_puts_every_user_in_one_group():
    env = aoi_gym.parallel_env(cluster_size=2)
    assert env.group_map == {"users": ["user_0_0", "user_0_1", "user_1_0", "user_1_1"]}


@pytest.mark.parametrize(
    ("algorithm", "env_id"), [(a, i) for a in (PPO, A2C) for i in IDS] + [(DQN, "AoI/User-v0")]
)
@pytest.mark.parametrize("make", [gym.make, lambda env_id: aoi_gym.make_sb3_env(env_id, 2)])
def test_stock_algorithms_train_and_can_be_scored(algorithm, env_id, make):
    settings = {PPO: {"n_steps": 64, "n_epochs": 2}, DQN: {"buffer_size": 500}}.get(algorithm, {})
    model = algorithm("MlpPolicy", make(env_id), seed=0, device="cpu", **settings)
    before = model.policy.parameters_to_vector()
    after = model.learn(128).policy.parameters_to_vector()
    assert np.isfinite(after).all()
    assert not np.array_equal(before, after)
    policy = aoi_gym.as_policy(model)
    first, again = (aoi_gym.evaluate(policy, runs=2, slots=50, warmup=0) for _ in range(2))
    assert first == again
    assert first.feedback == gym.make(env_id).unwrapped.simulator.level.name


WRONG_ACTIONS = {
    "AoI/Channel-v0": [
        np.zeros(13, np.int8),
        np.full(14, 2, np.int8),
        np.int8([0] * 6 + [-1] + [0] * 7),
        np.full(14, 256),
        [0.5] * 14,
        [np.nan] * 14,
    ],
    "AoI/Scheduler-v0": [[0], [0, 8], [-1, 0], [0.5, 1], [np.nan, 1], [[0], [1, 2]], [2**70, 0]],
    "AoI/User-v0": [2, -1, 0.5, np.nan, [0, 1]],
    "AoI/Markov-v0": [[0], [0, 1.5], [np.nan, 0], [np.inf, 0]],
}


@every_id
def test_a_wrong_action_changes_nothing(env_id):
    for env in (gym.make(env_id, erasure=0.3), gym.make_vec(env_id, 50, erasure=0.3)):
        rollout(env, 0, steps=3)
        twin, copies = copy.deepcopy(env), getattr(env, "num_envs", 0)
        for action in [*WRONG_ACTIONS[env_id], None, "1"]:
            batch = (
                np.stack([action] * copies)
                if copies and isinstance(action, np.ndarray)
                else [action] * copies
            )
            with pytest.raises(InputError, match="action must"):
                env.step(batch if copies else action)
        action = env.action_space.sample()
        assert data_equivalence(env.step(action), twin.step(action), exact=True)


def test_wrong_pettingzoo_actions():
    env = aoi_gym.parallel_env()
    env.reset(seed=0)
    before, good = env.state(), dict.fromkeys(env.agents, 0)
    for actions in ({}, good | {"stranger": 0}, good | {"user_1_6": 2}, [0] * 14):
        with pytest.raises(InputError, match=r"actions? must"):
            env.step(actions)
    assert np.array_equal(env.state(), before)


@pytest.mark.parametrize("kind", [list, np.bool_, np.uint8, np.int16, np.uint64, np.float32])
def test_any_spelling_of_an_action_is_accepted(kind):
    env, action = gym.make("AoI/Channel-v0"), np.repeat(np.arange(14) == 9, 2)[::2]
    env.reset(seed=0)
    ages = env.step(action.tolist() if kind is list else action.astype(kind))[4]["age_active"]
    assert np.argwhere(ages == 1).tolist() == [[1, 2]]


def test_step_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("AoI/Channel-v0").step(np.zeros(14))


@pytest.mark.parametrize("env_id", IDS[:3])
@pytest.mark.parametrize("size", [7, 200])
def test_long_starvation_stays_finite_and_in_bounds(env_id, size):
    env = gym.make(env_id, cluster_size=size, z=8, w=1)
    start = env.reset(seed=0)[0]
    assert np.abs(start).max() <= 1
    env.reset(options={"age_active": np.full((2, size), 10**12), "age_passive": 10**12})
    observation, reward, *_ = env.step(np.zeros(env.action_space.shape, dtype=int))
    assert observation in env.observation_space
    assert reward == pytest.approx(-1e96, rel=0.15)


def test_reward_options():
    plain, scaled, log = (
        rollout(gym.make("AoI/Channel-v0", reward=kind), 0)[-1]
        for kind in ("cost", "scaled", "log")
    )
    assert scaled[1] == pytest.approx(plain[1] / 11.076, rel=1e-4)
    assert log[1] == pytest.approx(-np.log(1 - scaled[1]))
    assert np.array_equal(plain[0], scaled[0])


def test_rendering_shows_each_outcome_and_changes_nothing():
    actions = np.array([[1, 0, 0, 1, 1, 0], [0] * 6, [0, 0, 0, 0, 0, 1]])
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = gym.make("AoI/Channel-v0", cluster_size=3, render_mode=mode)
        env.reset(seed=0)
        for action in actions:
            env.step(action)
        frames[mode] = env.render()
    marks = [line.split()[-3] for line in frames["ansi"].splitlines() if " age " in line]
    assert marks == ["D..", "...", "...", "X..", "X..", "..D", ".I."]
    top_left = frames["rgb_array"][:260, :200].reshape(-1, 3)
    assert {(0, 158, 115), (213, 94, 0), (207, 230, 247)} <= set(map(tuple, top_left))
    watched, plain = (rollout(gym.make("AoI/Markov-v0", render_mode=m), 0) for m in ("ansi", None))
    assert data_equivalence(watched[-1][4], plain[-1][4])
    assert watched[-1][1] == pytest.approx(plain[-1][1], rel=1e-12)
