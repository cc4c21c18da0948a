"""Stock PPO through `gym.make`, and then scored. Takes the steps as an argument."""

import sys

import gymnasium as gym
from stable_baselines3 import PPO

import aoi_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
scenario = aoi_gym.Scenario(cluster_size=4, n_clusters=1)

env = gym.make("AoI/Scheduler-v0", **vars(scenario), reward="scaled")
model = PPO("MlpPolicy", env, n_steps=512, gamma=0.9, seed=0, device="cpu").learn(steps)

for policy in (aoi_gym.as_policy(model), "schedule"):
    result = aoi_gym.evaluate(policy, scenario, slots=min(steps, 10_000))
    print(f"{result.policy}: F = {result.objective:.3f}")
