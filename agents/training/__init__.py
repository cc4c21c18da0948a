"""PPO training with stable-baselines3. Only `learner` and `networks` import torch."""
