"""Another library's plain network, saved as a file of ours."""

import subprocess
import sys

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

import aoi_gym
from aoi_gym import InputError, Scenario, as_policy, evaluate
from aoi_gym.agents import load_policy, save_policy
from aoi_gym.support.formats import read_archive, write_archive

SCENARIO = Scenario(4, 1, erasure=0.2)
WITH_MEMORY = {"feedback": "ack", "observation": "memory", "period": 6}


def model_on(wrap=lambda env: env, **settings):
    env = wrap(aoi_gym.make_sb3_env(num_envs=4, scenario=SCENARIO, **settings))
    model = PPO("MlpPolicy", env, seed=0, n_steps=16, n_epochs=1, device="cpu").learn(64)
    torch.nn.init.normal_(model.policy.action_net.weight, std=0.3)
    return model


@pytest.mark.parametrize(
    ("wrap", "settings"), [(VecNormalize, WITH_MEMORY), (lambda env: env, {"feedback": "central"})]
)
def test_it_scores_exactly_as_the_model_does(wrap, settings, tmp_path):
    model, file = model_on(wrap, **settings), tmp_path / "new" / "agent.npz"
    save_policy(model, file)
    for scenario in (SCENARIO, Scenario(4, 1, erasure=0.3)):
        saved, live = (evaluate(each, scenario, slots=2000) for each in (file, as_policy(model)))
        assert (saved.objective, saved.note, saved.params) == (
            live.objective,
            live.note,
            live.params,
        )
    assert "trained for N=4" in saved.note
    assert saved.policy_file.startswith("agent.npz sha256:")


def test_it_opens_without_torch_and_refuses_other_inputs(tmp_path):
    save_policy(model_on(**WITH_MEMORY), file := tmp_path / "agent.npz")
    code = "import sys; sys.modules['torch'] = None; import aoi_gym; "
    subprocess.run(
        [sys.executable, "-c", f"{code}aoi_gym.evaluate({str(file)!r}, slots=9)"], check=True
    )
    with pytest.raises(InputError, match="16 inputs and 2 outputs, which do not fit"):
        evaluate(file, Scenario(4, 1, arrival=0.5))


def test_what_is_not_plain_is_refused(tmp_path):
    stacked = model_on(lambda env: VecFrameStack(env, 2), feedback="ack")
    for agent in (stacked, aoi_gym.make_policy("aloha"), lambda observations: observations):
        with pytest.raises(InputError, match="plain network"):
            save_policy(agent, tmp_path / "agent.npz")
    with pytest.raises(InputError, match=r"must end in \.npz"):
        save_policy(model_on(), tmp_path / "agent.zip")
    assert not list(tmp_path.iterdir())


def test_a_damaged_or_newer_file_is_refused(tmp_path):
    save_policy(model_on(), file := tmp_path / "agent.npz")
    header, arrays = read_archive(file, "network")
    for changed, new_arrays, cause in [
        ({"format_version": 2}, {}, "upgrade"),
        ({"relu_layers": [7]}, {}, "relu layer"),
        ({}, {"weights1": np.zeros((3, 3))}, "layer 1 has the shapes"),
    ]:
        write_archive(file, header | changed, arrays | new_arrays)
        with pytest.raises(InputError, match=cause):
            load_policy(file)
