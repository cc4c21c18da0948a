"""One policy shared by all users, who get no feedback. Takes the steps as an argument."""

import sys

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_gym

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 8_000_000
torch.set_num_threads(1)

env = VecNormalize(aoi_gym.make_sb3_env(num_envs=32), norm_obs=False, gamma=0.98)
model = PPO(
    "MlpPolicy",
    env,
    n_steps=256,
    batch_size=8192,
    n_epochs=2,
    gamma=0.98,
    gae_lambda=0.9,
    learning_rate=lambda remaining: 4e-3 * remaining,
    policy_kwargs={"net_arch": {"pi": [16, 16], "vf": [32, 32]}},
    seed=0,
    device="cpu",
)
# Start near ALOHA. At the stock chance of one half, nearly every slot is a collision.
model.policy.action_net.bias.data[1] = -2.0
model.learn(steps)

for policy in (aoi_gym.as_policy(model), "analytic"):
    result = aoi_gym.evaluate(policy)
    print(f"{result.policy}: F = {result.objective:.3f}, converged: {result.converged}")
