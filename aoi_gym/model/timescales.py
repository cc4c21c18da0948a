"""Rough lengths of time that follow from a scenario."""

import math

from aoi_gym.model.scenario import Scenario


def usual_timescale(scenario: Scenario) -> float:
    """Roughly the slots between the slowest user's fresh deliveries under ALOHA."""
    users = scenario.users
    waits = math.e * scenario.cluster_size / (1 - users.erasure) + (1 / users.arrival - 1) / 4
    bad_spells = users.erasure * scenario.burst / (1 - scenario.burst) / (1 - users.erasure)
    return float((waits + bad_spells).max())


def user_unit(scenario: Scenario) -> int:
    """N·√(2C), rounded: near a good gap between attempts."""
    return round(scenario.cluster_size * math.sqrt(2 * scenario.n_clusters))


def first_period(scenario: Scenario) -> int:
    """Near the age from which users that share no period would send, so they can drift into it.

    Erasures make that later, and waiting for new packets earlier.
    """
    users = scenario.users
    factor = 1 + users.erasure.mean() - 0.2 * (1 - users.arrival.mean())
    return round(float(user_unit(scenario) * factor)) + 1
