"""Gymnasium, PettingZoo and stable-baselines3 environments. Each wraps a simulator."""
