"""Stock PPO learns one policy for all users, who know their own ages."""

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

import aoi_gym

torch.set_num_threads(1)
scenario = aoi_gym.Scenario(cluster_size=3, n_clusters=1)

env = aoi_gym.make_sb3_env(num_envs=64, feedback="ack", max_episode_steps=256, **vars(scenario))
model = PPO(
    "MlpPolicy",
    VecNormalize(env, norm_obs=False, gamma=0.9),
    n_steps=32,
    batch_size=2048,
    n_epochs=4,
    gamma=0.9,
    gae_lambda=0.8,
    learning_rate=lambda remaining: 1e-2 * remaining,
    policy_kwargs={"net_arch": [16, 16]},
    seed=0,
    device="cpu",
)
# Start near ALOHA. At the stock probability of one half, most slots are collisions.
model.policy.action_net.bias.data[1] = -1.0
model.learn(150_000)

print(aoi_gym.evaluate(aoi_gym.as_policy(model), scenario, 50, 1000).ratio)  # about 0.8
