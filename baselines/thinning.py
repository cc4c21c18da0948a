"""Age-based thinning, by Chen, Gatsis, Hassani and Saeedi Bidokhti."""

from typing import Any

from aoi_gym import User, rule
from aoi_gym.baselines.ranges import MEAN_PRIORITY, THRESHOLD, priority_of, tilt_unless
from aoi_gym.observations.memory import next_backlog, usual_load


@rule(feedback="sense", memory=2)
def thinning(
    user: User,
    threshold: int = THRESHOLD,
    tilt: float = tilt_unless("threshold"),
    _mean: float = MEAN_PRIORITY,
    _load: Any = usual_load,
) -> float:
    """Users with a gain of `threshold` or more share the slot by an estimate of their number."""
    user.memory[1] = backlog = next_backlog(user.memory[1], user.heard, _load, user.cluster_size)
    return 1 / max(backlog, 1) if user.gain * priority_of(user, tilt, _mean) >= threshold else 0
