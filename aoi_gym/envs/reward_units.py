"""The own reward's terms for a scenario, in the unit of a good policy's cost there."""

import math
from dataclasses import replace

from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.rewards.own_reward import RewardTerms, reward_terms
from aoi_gym.scoring.reference import good_cost


def terms_for(scenario: Scenario, level: Level) -> RewardTerms:
    full = replace(scenario, smallest=None, resize=0.0)
    terms = reward_terms(full, level, good_cost(full, level))
    if not scenario.smallest:
        return terms
    users, fewest = scenario.users, scenario.smallest
    means = {"erasure": users.erasure.mean(), "arrival": users.arrival.mean(), "weights": 1}
    plain = replace(full, extension=None, **means)
    small = replace(plain, cluster_size=fewest, capacity=min(scenario.capacity, fewest))
    growth = good_cost(plain, level) / good_cost(small, level)
    return terms._replace(size_exponent=math.log(growth) / math.log(scenario.cluster_size / fewest))
