"""The short ways to an environment: a `Scenario`, a task's name, and a task's id."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import aoi_gym
from aoi_gym import InputError, Scenario, suite

LOSSY = Scenario(4, 1, erasure=0.25)


def test_environments_and_sweeps_take_a_scenario_which_keywords_change():
    made = [gym.make("AoI/User-v0", scenario=LOSSY), gym.make_vec("AoI/Channel-v0", scenario=LOSSY)]
    made += [make(scenario=LOSSY) for make in (aoi_gym.vector_env, aoi_gym.parallel_env)]
    assert [env.unwrapped.scenario for env in made] == [LOSSY] * 4
    assert aoi_gym.make_sb3_env(scenario=LOSSY, z=2).scenario == Scenario(4, 1, z=2, erasure=0.25)
    rows = aoi_gym.sweep("aloha", [LOSSY, Scenario()], z=[1, 2], slots=100, jobs=1)
    assert [(row["erasure"], row["z"]) for row in rows] == [(0.25, 1), (0.25, 2), (0, 1), (0, 2)]
    with pytest.raises(InputError, match=r"must be an aoi_gym\.Scenario"):
        aoi_gym.vector_env(scenario="lossy")


def id_of(task):
    name = task.name.replace("/", "-")
    return f"AoI/open-{name}-v1" if task.version == "open" else f"AoI/{name}-v2"


TASKS = [
    x for version in (2, "open") for x in suite.VERSIONS[version].values() if not x.is_held_out
]


def test_each_task_that_has_environments_has_an_id():
    ids = {name for name, spec in gym.registry.items() if "version" in spec.kwargs}
    assert ids == set(map(id_of, TASKS))


@pytest.mark.parametrize("task", TASKS, ids=id_of)
def test_an_id_is_its_tasks_environment(task):
    by_id, own = gym.make(id_of(task)), task.make_env()
    assert by_id.spec.max_episode_steps == own.spec.max_episode_steps
    assert np.array_equal(by_id.reset(seed=1)[0], own.reset(seed=1)[0])
    own.action_space.seed(0)
    for action in (own.action_space.sample() for _ in range(20)):
        (seen, reward, *_), (wanted, paid, *_) = by_id.step(action), own.step(action)
        assert (seen.tolist(), reward) == (wanted.tolist(), paid)
    check_env(by_id.unwrapped, skip_render_check=True)
    twin = pickle.loads(pickle.dumps(own))
    assert twin.step(action)[1] == own.step(action)[1]


def test_an_id_refuses_another_scenario():
    with pytest.raises(InputError, match=r"takes no erasure.*suite\.task\(scenario"):
        gym.make("AoI/ack-paper-v2", erasure=0.3)


def test_an_id_takes_settings_and_makes_vectors():
    envs = gym.make_vec("AoI/ack-paper-v2", 3, observation="basic", period=None, peers="aloha")
    assert envs.reset(seed=0)[0].shape == (3, 4)


def test_a_task_is_found_by_name_or_made_for_a_scenario():
    assert suite.task("ack/paper") is suite.VERSIONS[2]["ack/paper"]
    assert suite.task("ack/paper") is suite.TASKS["ack/paper"]
    own = suite.task(LOSSY, "sense")
    assert (own.scenario, own.feedback) == (LOSSY, "sense")
    assert own.reference == aoi_gym.lower_bound(LOSSY)
    assert own.evaluate("aloha").ci95[0] < aoi_gym.evaluate("aloha", LOSSY).exact
    for arguments, cause in [((LOSSY,), "level"), (("ack/shiftin",), "Did you mean")]:
        with pytest.raises(InputError, match=cause):
            suite.task(*arguments)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["none/paper", "ack/paper", "sense/paper"])
def test_ppo_with_its_defaults_beats_the_paper_on_a_tasks_id(name):
    from stable_baselines3 import PPO

    task = suite.task(name)
    model = PPO("MlpPolicy", gym.make(id_of(task)), seed=0).learn(198_000)
    assert task.evaluate(aoi_gym.as_policy(model)).objective < task.evaluate("analytic").objective
