"""Every user as a PettingZoo agent, under a built-in policy. Takes the slots as an argument."""

import sys

import aoi_gym

slots = int(sys.argv[1]) if len(sys.argv) > 1 else 20_000

env = aoi_gym.parallel_env(feedback="ack", max_episode_steps=slots)
observations, infos = env.reset(seed=0)
next_actions = aoi_gym.policy_actor("threshold-aloha:threshold=16,p=0.27", env)

total = 0.0
while env.agents:
    observations, rewards, terminated, truncated, infos = env.step(next_actions())
    total += rewards["user_0_0"]
print(f"F = {-total / slots:.3f}; a critic's state has {env.state().size} features")
