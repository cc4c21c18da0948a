"""The analytic reference and the learned policies."""

from aoi_gym.agents.policy_file import load_policy
from aoi_gym.agents.training.run import train

__all__ = ["load_policy", "train"]
