"""Actors with random weights, which use every input."""

import numpy as np

from aoi_gym.learned.policy_config import PolicyConfig, ScenarioRange
from aoi_gym.learned.policy_file import KINDS, LearnedPolicy, actor_sizes
from aoi_gym.networks.mlp import Mlp


def random_mlp(inputs, outputs, bias=-1.2, spread=0.7):
    rng, shapes = np.random.default_rng(0), [(inputs, 40), (40, 40), (40, outputs)]
    weights = [np.float32(rng.normal(0, spread, shape) / shape[0] ** 0.5) for shape in shapes]
    biases = [np.zeros(40, np.float32)] * 2 + [np.full(outputs, bias, np.float32)]
    return Mlp(list(zip(weights, biases, strict=True)))


def random_policy(kind, scenario, history=0, period=0, bias=-1.2, spread=0.7, observation=None):
    observation = observation or ("periodic" if period else "basic")
    config = PolicyConfig(
        ScenarioRange(scenario, scenario), KINDS[kind], history, period, 0, observation
    )
    return LearnedPolicy(random_mlp(*actor_sizes(kind, config), bias, spread), kind, config, {})
