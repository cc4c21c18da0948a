"""Finds the period, for users that keep one.

Under a long period a user that collides does best to move at once, and users with that habit jam
under a short one. So F seems to be least at a period that is far too long, and no small step leads
away from it. The period is therefore shortened from outside, whatever F says, and the users learn
patience. F then chooses among all the periods that they have been through.
"""

from dataclasses import replace

from aoi_gym.learned.policy_config import PolicyConfig

#: In slots for each user of a cluster.
_SHORTEST = 1.1
#: The share of the way at which it is reached.
_SHORTEST_FROM = 0.8
#: Weights that are still adapting to a period may do best at these multiples of it.
_LONGER = (1.1, 1.25)
#: The least move that is tried, as a share of the period.
_LEAST_MOVE = 0.03


def keeps_a_period(config: PolicyConfig) -> bool:
    return config.period > 0 and config.level.hears_channel


def shortened(first: PolicyConfig, share_done: float) -> PolicyConfig:
    """By equal factors, from the first period to the shortest."""
    scenario = first.scenarios.low
    shortest = min(_SHORTEST * scenario.cluster_size / scenario.capacity, first.period)
    way = min(share_done / _SHORTEST_FROM, 1)
    return _at(first, first.period * (shortest / first.period) ** way)


def rivals(config: PolicyConfig, is_shortening: bool) -> list[PolicyConfig]:
    """The period as it is, and then others that the same weights may do better at."""
    period, move = config.period, max(_LEAST_MOVE * config.period, 1)
    others = (
        [period * each for each in _LONGER] if is_shortening else [period - move, period + move]
    )
    return list(dict.fromkeys(_at(config, each) for each in (period, *others)))


def _at(config: PolicyConfig, period: float) -> PolicyConfig:
    return replace(config, period=max(round(period), 2))
