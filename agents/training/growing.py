"""A large cluster is learned in smaller ones first.

Keeping a slot, or taking turns, pays only once the others do so too. A few users stumble on that
together, and fifty hardly ever do. A user's features are in units that grow with the cluster, so
the same weights serve every size.
"""

from dataclasses import replace

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.scenario_range import ScenarioRange, is_crowd
from aoi_gym.agents.training.settings import TrainingSettings

#: In users for each packet that a slot can carry.
_LARGEST_FIRST_CLUSTER = 15


def smaller_sizes(settings: TrainingSettings) -> list[int]:
    """The cluster sizes to train in first, each twice the last. Most runs need none."""
    has_feedback = settings.learner.level.hears_channel
    if not (has_feedback and settings.observation == "memory" and is_crowd(settings.scenarios)):
        return []
    size = settings.scenario.cluster_size
    sizes: list[int] = []
    while size > _LARGEST_FIRST_CLUSTER * settings.scenario.capacity:
        size //= 2
        sizes.insert(0, size)
    return sizes


def scaled_down(
    settings: TrainingSettings, config: PolicyConfig, cluster_size: int
) -> TrainingSettings:
    """Time runs faster in proportion, and more copies keep a rollout about as large."""
    scenario = settings.scenario
    factor = scenario.cluster_size / cluster_size
    smaller = replace(scenario, cluster_size=cluster_size, churn=min(scenario.churn * factor, 0.5))
    scenarios = ScenarioRange(smaller, smaller)
    return replace(
        settings,
        scenarios=scenarios,
        period=max(round(config.period / factor), 2) if config.period else 0,
        gamma=settings.gamma**factor,
        gae_lambda=settings.learner.defaults(scenarios)["gae_lambda"],
        copies=int(settings.copies * factor),
    )
