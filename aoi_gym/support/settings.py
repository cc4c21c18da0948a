"""The keywords that environments take, as types, so that an editor completes them."""

from collections.abc import Sequence
from typing import Any, Literal, TypedDict

#: The name in each general id, and its steps in an episode.
EPISODE_STEPS = {"Channel": 1000, "Scheduler": 1000, "User": 1000, "Markov": 50}
ENV_NAMES = {f"AoI/{name}-v0": name for name in EPISODE_STEPS}


class LearningSettings(TypedDict, total=False):
    """All but the scenario and the level. `help(env.unwrapped)` explains each."""

    observation: Literal["basic", "memory", "periodic", "open", "ranked"]
    history: int
    period: float | None
    hints: bool
    reward: Literal["cost", "scaled", "log", "vector", "own"]
    starts: Literal["random", "mixed"]
    seats: Literal["present", "all"]
    peers: Any
    n_peers: int
    block_slots: int
    max_episode_steps: int | None
    autoreset_mode: Any
    render_mode: Literal["ansi", "rgb_array", "human"] | None


class EnvSettings(LearningSettings, total=False):
    """Those, with the level and the fields of a `Scenario`."""

    feedback: Literal["none", "ack", "sense", "central"]
    scenario: Any
    cluster_size: int
    n_clusters: int
    w: float
    z: int
    erasure: float | Sequence[float]
    arrival: float | Sequence[float]
    weights: float | Sequence[float]
    churn: float
    burst: float
    capacity: int
    price: float
    penalty: str
    extension: Any
    smallest: int | None
    resize: float
