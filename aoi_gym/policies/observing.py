"""From a policy's `View` to the observation that an environment would give."""

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.features import CLIP_UNITS
from aoi_gym.model.levels import NONE, USER_LEVELS
from aoi_gym.model.observations import central_observations, user_observation, user_unit
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import blank_state
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Features
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError


def observe(view: View) -> Features:
    """What an environment would give as its observation, for each row of a policy's view.

    That is the observation of `AoI/Channel-v0` and `AoI/Scheduler-v0` at `central`, and otherwise
    that of `AoI/User-v0` with the policy's own `feedback` and `history`.
    """
    if not isinstance(view, View):
        raise InputError(f"view must be the aoi_gym.View that act is given, got {shown(view)}")
    known, scenario = vars(view), view.scenario
    if "passive_age" in known:
        channel = Channel(scenario, blank_state(scenario, np.zeros(len(view.age), np.uint64)))
        channel.set_facts({name: known[name] for name in ("age", "packet_age", "passive_age")})
        return central_observations(scenario, channel.state)
    level = [each for each in USER_LEVELS.values() if known.keys() >= set(each.knows)][-1]
    return user_observation(scenario, level, view.gaps.shape[1]).of_columns(**known)


def observations_by_k(scenario: Scenario) -> Features:
    """For k = 1, 2, …, every observation of a `none` user that sees nothing else."""
    since_attempt = np.arange(1, CLIP_UNITS * user_unit(scenario) + 1)
    return user_observation(scenario, NONE, 0).of_columns(since_attempt=since_attempt)
