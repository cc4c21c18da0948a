"""Another library's plain network, saved as a file of ours."""

import subprocess
import sys

import pytest
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_gym
from aoi_gym import InputError, Scenario, as_policy, evaluate
from aoi_gym.agents import save_policy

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
    own = {"slots": 50, "warmup": 0}
    assert "trained for" in evaluate(file, Scenario(4, 1, arrival=0.5), **own).note
    save_policy(model_on(extension="battery"), file)
    with pytest.raises(InputError, match="observes charge"):
        evaluate(file, Scenario(extension="seen-link"), **own)
