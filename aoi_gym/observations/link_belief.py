"""What a controller can tell of a bursty link from the attempts that it has seen."""

from typing import Any

from aoi_gym.compiler.jit import helper
from aoi_gym.model.state import State


@helper
def next_suspicion(state: State, burst: float, user: int, suspicion: float) -> Any:
    """How much likelier than usual the user's link is to be bad in the coming slot.

    It starts at 0 and is moved on once in each slot. Without bursts it stays 0.
    """
    if state.since_attempt[user] == 1 and not state.fresh[user]:
        was_bad = 0.0 if state.delivered[user] else 1.0
        suspicion = was_bad - state.erasure[user]
    return burst * suspicion


@helper
def success_probability(state: State, user: int, suspicion: float) -> Any:
    return max(1 - state.erasure[user] - suspicion, 0.0)
