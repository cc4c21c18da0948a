# PPO settings for RL Baselines3 Zoo. docs/learning.md has the commands.
#
# Episodes are short because an untrained policy lets the ages run away, and rewards are normalised
# because a cost has no natural scale. The observations are scaled already.

AoI/Channel-v0: &central
  policy: MlpPolicy
  n_timesteps: 1500000
  n_envs: 128
  env_kwargs: {max_episode_steps: 64}
  normalize: {norm_obs: false, norm_reward: true}
  n_steps: 32
  batch_size: 1024
  n_epochs: 4
  gamma: 0.9
  gae_lambda: 0.8
  learning_rate: lin_0.003

AoI/Scheduler-v0:
  <<: *central
  n_timesteps: 600000

AoI/User-v0:
  <<: *central
  n_timesteps: 2000000
  env_kwargs: {max_episode_steps: 256}
  n_steps: 128
  batch_size: 4096
  gamma: 0.97
  gae_lambda: 0.9

# A block's reward depends on its own action alone, so nothing is discounted.
AoI/Markov-v0:
  policy: MlpPolicy
  n_timesteps: 30000
  n_envs: 32
  env_kwargs: {reward: log, max_episode_steps: 1, block_slots: 1024}
  n_steps: 16
  batch_size: 256
  n_epochs: 4
  gamma: 0.0
  learning_rate: lin_0.003
  policy_kwargs: "dict(net_arch=[8], log_std_init=-2)"
