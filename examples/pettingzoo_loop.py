"""Every user as a PettingZoo agent, under a built-in policy."""

import aoi_gym

SLOTS = 5000

env = aoi_gym.parallel_env(feedback="ack", reward="cost", starts="random", max_episode_steps=SLOTS)
observations, infos = env.reset(seed=0)
next_actions = aoi_gym.policy_actor("threshold-aloha:threshold=16,p=0.27", env)

total = 0.0
while env.agents:
    observations, rewards, terminated, truncated, infos = env.step(next_actions())
    total += rewards["user_0_0"]
print(-total / SLOTS, env.state().size)  # about 7.6, 15
