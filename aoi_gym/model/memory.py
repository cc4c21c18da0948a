"""What a user can work out from its own past: the quantities of `features` that need a memory."""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.model.features import CLIP_UNITS, LAG_STEPS, QUANTITY_FIELDS
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import Knowledge
from aoi_gym.model.step import GARBLED
from aoi_gym.support.arrays import Floats

#: All 0 when a user is fresh.
MEMORY = np.dtype(
    [
        ("lag", np.float64),  # how far its last attempt was behind a steady period, in LAG_STEPS
        ("won", np.float64),  # whether its last attempt was a delivery
        ("backlog", np.float64),  # how many of its cluster it takes to be waiting to send
        ("sent_packet_age", np.float64),  # the age that the packet it last sent had then
        ("last_since_attempt", np.float64),  # these two as of the slot before
        ("last_packet_age", np.float64),
    ]
)
MOST_LAG = 96
# Forgetting a little of the lag at each attempt lets the users' phases drift apart.
_LAG_KEPT = 0.9
BACKLOG_STEPS, MOST_BACKLOG_PER_USER = 4, 2.5


def usual_load(scenario: Scenario) -> float:
    """How many users are taken to join the backlog in each slot."""
    return min(float(scenario.users.arrival.sum()), 1 / math.e)


@helper
def next_backlog(backlog: float, heard: int, load: float, most: float) -> float:
    """Rivest's estimate, from what a cluster hears."""
    change = 1 / (math.e - 2) if heard == GARBLED else -1.0
    return min(max(backlog + load + change, load), most)


@helper
def next_lag(lag: float, gap: float, period: float) -> float:
    behind = _LAG_KEPT * (lag + LAG_STEPS * (gap / period - 1))
    return float(min(max(math.floor(behind + 0.5), -MOST_LAG), MOST_LAG))


@helper
def remember(known: Knowledge, network: Any, own: Floats, period: float, load: float) -> None:
    """Once in each slot, before `recall`. With a `load` of 0 it keeps no backlog."""
    memory = as_record(own, MEMORY)
    if known.fresh:
        memory.won = known.age == known.since_attempt
    elif known.since_attempt == 1:
        memory.lag = next_lag(memory.lag, memory.last_since_attempt, period)
        memory.won = known.delivered
        memory.sent_packet_age = memory.last_packet_age
    memory.last_since_attempt = known.since_attempt
    memory.last_packet_age = known.packet_age
    if load:
        most = MOST_BACKLOG_PER_USER * network.cluster_size
        memory.backlog = next_backlog(memory.backlog, known.heard, load, most)


@helper
def recall(known: Knowledge, own: Floats, period: float, quantities: Floats) -> None:
    memory, named = as_record(own, MEMORY), as_record(quantities, QUANTITY_FIELDS)
    periods = min(known.since_attempt / period, float(CLIP_UNITS))
    named.lag = memory.lag
    named.phase = min(periods + memory.lag / LAG_STEPS - 1, 2.0)
    # How much newer its packet is than the last that it sent.
    named.news = max(known.since_attempt + memory.sent_packet_age - known.packet_age, 0.0)
    named.won = memory.won if periods < CLIP_UNITS else 0.0
    named.backlog = math.floor(BACKLOG_STEPS * max(memory.backlog, 1.0)) / BACKLOG_STEPS
