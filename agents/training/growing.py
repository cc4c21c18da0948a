"""A large cluster is learned in smaller ones first.

Keeping a slot, or taking turns, pays only once the others do so too. A few users stumble on that
together, and fifty hardly ever do. A user's features are in units that grow with the cluster, so the
same weights serve every size.
"""

from dataclasses import replace

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.agents.training.settings import Settings

#: Both are users for each packet that a slot can carry.
_LARGEST_LEARNED_DIRECTLY, _LARGEST_FIRST_CLUSTER = 30, 15


def smaller_sizes(settings: Settings) -> list[int]:
    """The cluster sizes to train in first, each twice the last. Most runs need none."""
    scenario = settings.scenario
    can_grow = (
        settings.learner.level.hears_channel
        and settings.observation == "memory"
        and scenario.has_equal_users
        and not settings.scenarios.ranges
    )
    size = scenario.cluster_size
    if not can_grow or size <= _LARGEST_LEARNED_DIRECTLY * scenario.capacity:
        return []
    sizes: list[int] = []
    while size > _LARGEST_FIRST_CLUSTER * scenario.capacity:
        size //= 2
        sizes.insert(0, size)
    return sizes


def scaled_down(settings: Settings, config: PolicyConfig, cluster_size: int) -> Settings:
    """Time runs faster in proportion, and more copies keep a rollout about as large."""
    scenario = settings.scenario
    factor = scenario.cluster_size / cluster_size
    smaller = replace(scenario, cluster_size=cluster_size, churn=min(scenario.churn * factor, 0.5))
    return replace(
        settings,
        scenarios=ScenarioRange(smaller, smaller),
        pace=max(round(config.period / factor), 2) if config.period else 0,
        gamma=settings.gamma**factor,
        copies=int(settings.copies * factor),
    )
