"""The short ways to an environment: a `Scenario`, a task's name, and a task's id."""

import gymnasium as gym
import pytest

import aoi_gym
from aoi_gym import InputError, Scenario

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
