"""Actors with random weights, which use every input."""

import numpy as np

from aoi_gym.agents.kinds import KINDS
from aoi_gym.agents.policy_config import PolicyConfig, first_observation
from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.networks.actor import Actor


def random_policy(kind, scenario, history=0, period=0, bias=-1.2, spread=0.7, observation=None):
    """Without `observation`, it is of the kind that version 0.2 trained."""
    level = KINDS[kind].level
    config = PolicyConfig(
        ScenarioRange(scenario, scenario),
        level,
        history,
        period,
        observation=observation or first_observation(period),
        has_ceiling=not observation and period > 0 and level.hears_channel,
    )
    rng, layout = np.random.default_rng(0), KINDS[kind].layout(config)
    layers = [
        (
            np.float32(rng.normal(0, spread, shape) / shape[0] ** 0.5),
            np.full(shape[1], bias * (shape[1] == 1), np.float32),
        )
        for shape in [(layout.inputs, 40), (40, 40), (40, 1)]
    ]
    offsets = np.float32(rng.normal(0, spread, (len(layout.binned_inputs), layout.bins)))
    offsets[-1:, : layout.bins // 16] -= 3 * spread  # so that it matters who has delivered
    return LearnedPolicy(Actor(layout, layers, offsets), kind, config, {})
