"""Rough lengths of time that follow from a scenario."""

import math

from aoi_gym.model.scenario import Scenario


def usual_timescale(scenario: Scenario) -> float:
    """Roughly the slots between the slowest user's fresh deliveries under ALOHA."""
    users = scenario.users
    waits = math.e * scenario.cluster_size / (1 - users.erasure) + (1 / users.arrival - 1) / 4
    bad_spells = users.erasure * scenario.burst / (1 - scenario.burst) / (1 - users.erasure)
    return float((waits + bad_spells).max())
