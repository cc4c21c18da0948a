"""Our own learner, and the files that hold trained networks."""

from aoi_gym.adapters.network_file import load_policy, save_policy
from aoi_gym.agents.training.run import train

__all__ = ["load_policy", "save_policy", "train"]
