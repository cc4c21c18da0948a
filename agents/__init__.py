"""The analytic reference and the learned policies."""

from aoi_gym.agents.loading import load_policy
from aoi_gym.agents.network_file import save_policy
from aoi_gym.agents.training.run import train

__all__ = ["load_policy", "save_policy", "train"]
