"""`load_policy`: opens either kind of saved policy."""

from typing import Any

from aoi_gym.agents.network_file import load_network
from aoi_gym.agents.policy_file import load_learned
from aoi_gym.support.errors import InputError
from aoi_gym.support.files import PathLike, as_path


def load_policy(path: PathLike) -> Any:
    """Load a policy that `train` or `save_policy` saved. It needs no torch, and never unpickles.

    Args:
        path: A training run's folder, or a policy file.

    Returns:
        The policy. From `train`, its `origin` has the command, the seed and the steps that made it.

    Raises:
        InputError: If there is no policy there, or it is damaged or from a newer release.

    Examples:
        >>> from aoi_gym import agents
        >>> trained = agents.train("short", steps=100_000, validations=1)
        >>> agents.load_policy("short").origin["seed"]
        0
    """
    file = as_path("path", path)
    try:
        return load_learned(file)
    except InputError as error:
        if str(error).endswith("not an aoi-gym policy file"):
            return load_network(file)
        raise
