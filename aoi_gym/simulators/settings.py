"""The settings with which a learner does well, and the unit of its reward."""

import math
from dataclasses import replace
from typing import Any

from aoi_gym.model.levels import Level
from aoi_gym.model.scenario import Scenario
from aoi_gym.rewards.difference import why_no_difference_reward
from aoi_gym.rewards.shaping import RewardTerms, reward_terms
from aoi_gym.scoring.reference import good_cost


def learning_defaults(scenario: Scenario, level: Level) -> dict[str, Any]:
    """They hold no hint."""
    if level.is_central:
        return {"reward": "own", "observation": "ranked", "starts": "mixed"}
    return {
        "reward": "scaled" if why_no_difference_reward(scenario) else "own",
        "observation": "open" if scenario.smallest else "memory",
        "starts": "mixed",
    }


def terms_for(scenario: Scenario, level: Level, period: float = 0) -> RewardTerms:
    """Of `reward="own"`, in the unit of a good policy's cost."""
    full = replace(scenario, smallest=None, resize=0.0)
    terms = reward_terms(full, level, float(good_cost(full, level)))
    if scenario.choices > 1 and level.hears_channel:
        terms = terms._replace(period=float(period))
    if not scenario.smallest:
        return terms
    users, fewest = scenario.users, scenario.smallest
    means = {"erasure": users.erasure.mean(), "arrival": users.arrival.mean(), "weights": 1}
    plain = replace(full, extension=None, **means)
    small = replace(plain, cluster_size=fewest, capacity=min(scenario.capacity, fewest))
    growth = good_cost(plain, level) / good_cost(small, level)
    return terms._replace(size_exponent=math.log(growth) / math.log(scenario.cluster_size / fewest))
