"""SuperSuit's wrappers run, and a model behind one is scored with it or refused."""

import numpy as np
import pytest
import supersuit
import torch
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import InputError, Scenario, as_policy, evaluate

SMALL = {"cluster_size": 3, "n_clusters": 1}
CHANGING = {
    "frame_skip": lambda env: supersuit.frame_skip_v0(env, (1, 3)),
    "sticky_actions": lambda env: supersuit.sticky_actions_v0(env, 0.05),
    "delay_observations": lambda env: supersuit.delay_observations_v0(env, 2),
    "max_observation": lambda env: supersuit.max_observation_v0(env, 2),
    "normalize_obs": supersuit.normalize_obs_v0,
    "agent_indicator": supersuit.agent_indicator_v0,
}
HARMLESS = {
    "clip_reward": supersuit.clip_reward_v0,
    "black_death": supersuit.black_death_v3,
    "flatten": supersuit.flatten_v0,
    "pad_observations": supersuit.pad_observations_v0,
    "frame_stack": lambda env: supersuit.frame_stack_v1(env, 3),
    "frame_stack from the first frame": lambda env: supersuit.frame_stack_v2(env, 3),
}


def model_behind(wrap, processes=0):
    env = supersuit.pettingzoo_env_to_vec_env_v1(wrap(aoi_gym.parallel_env(**SMALL)))
    env = supersuit.concat_vec_envs_v1(env, 2, processes, base_class="stable_baselines3")
    return PPO("MlpPolicy", env, n_steps=64, n_epochs=1)


@pytest.mark.parametrize("wrap", (CHANGING | HARMLESS).values(), ids=CHANGING | HARMLESS)
def test_a_wrapper_runs_and_repeats_with_its_seed(wrap):
    def rewards():
        env = wrap(aoi_gym.parallel_env(**SMALL))
        env.reset(seed=0)
        actions = np.random.default_rng(0).integers(2, size=(30, 3))
        return [env.step(dict(zip(env.agents, row, strict=True)))[1] for row in actions]

    assert rewards() == rewards()


@pytest.mark.parametrize("wrap", CHANGING.values(), ids=CHANGING)
def test_a_model_behind_a_wrapper_that_changes_play_is_refused(wrap):
    with pytest.raises(InputError, match="trained behind"):
        as_policy(model_behind(wrap))


@pytest.mark.parametrize("wrap", HARMLESS.values(), ids=HARMLESS)
def test_a_model_behind_any_other_wrapper_is_scored(wrap):
    model = model_behind(wrap)
    with torch.no_grad():
        model.policy.action_net.weight[:] = 0
        model.policy.action_net.bias[:] = torch.tensor([0.8, 0.2]).log()
    result = evaluate(as_policy(model), Scenario(**SMALL), runs=50, slots=200, warmup=0)
    assert result.attempts == pytest.approx(0.6, rel=0.05)


def test_a_model_whose_wrappers_cannot_be_seen_is_refused_with_a_cure_that_works():
    model = model_behind(lambda env: env, processes=2)
    try:
        with pytest.raises(InputError, match=r"behind ProcConcatVec.*the network alone"):
            as_policy(model)
    finally:
        model.env.close()
    assert as_policy(model.policy, env=aoi_gym.parallel_env(**SMALL)).feedback == "none"
