"""Which of the model's features a user's actor is shown.

An actor with a period measures every count against it. So the same weights play faster or slower
when the period changes, and can single out the one slot that is exactly a period after another.
"""

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.model.features import FEATURES, Feature, constant
from aoi_gym.model.observations import user_feature_names
from aoi_gym.model.scenario import Scenario


def actor_features(config: PolicyConfig, scenario: Scenario) -> list[Feature]:
    """In the scenario that it is played in. Without a period they are an environment's."""
    if not config.period:
        names = user_feature_names(config.scenarios.low, config.level, config.history)
        return [FEATURES[name] for name in names]
    about_scenario = map(constant, config.scenarios.inputs(scenario))
    return [*(FEATURES[name] for name in _periodic_names(config)), *about_scenario]


def _periodic_names(config: PolicyConfig) -> list[str]:
    trained, level = config.scenarios.low, config.level
    names = ["since_attempt_past", "since_attempt_around"]
    if level.hears_channel:
        names += ["since_attempt_near", "since_attempt_at"]
        names += ["gain_past", "gain_around", "gain_near", "gain_at", "won"]
    else:
        names += ["lag", "phase"]
    if trained.has_arrivals:
        names += ["packet_age_past", "packet_age_around", "packet_is_new"]
        if not level.hears_channel:
            names += ["news_past", "news_around", "no_news"]
    if "heard" in level.knows:
        names += ["delivery_mark", "garbled_mark", "backlog_inverse", "backlog_log"]
    if not trained.has_equal_users:
        names += ["weight_wide", "erasure_wide", "arrival_root"]
    return names + [f"gap{place}_past" for place in range(config.history)]
