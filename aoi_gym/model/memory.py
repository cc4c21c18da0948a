"""Rivest's estimate, from what a cluster hears, of how many of its users are waiting to send."""

import math

from aoi_gym.channel.rule import GARBLED
from aoi_gym.compiler.jit import helper
from aoi_gym.model.scenario import Scenario


def usual_load(scenario: Scenario) -> float:
    """How many are taken to join them in each slot."""
    return min(float(scenario.users.arrival.sum()), 1 / math.e)


@helper
def next_backlog(backlog: float, heard: int, load: float, most: float) -> float:
    return min(max(backlog + load + (1 / (math.e - 2) if heard == GARBLED else -1.0), load), most)
