"""What a task or an aid hands to a learner does not mislead it."""

import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.evaluation import evaluate_policy

import aoi_gym
from aoi_gym import InputError, Scenario, evaluate, suite, vector_env

TASK = suite.VERSIONS[2]["ack/paper"]


def test_a_short_training_never_climbs_the_loss():
    settings = TASK.ppo_settings | {"n_steps": 4, "batch_size": 56}
    model = PPO("MlpPolicy", TASK.make_sb3_env(1), **settings).learn(70)
    assert model.policy.optimizer.param_groups[0]["lr"] == 0
    assert settings["learning_rate"](0.5) == settings["learning_rate"](1) / 2 > 0
