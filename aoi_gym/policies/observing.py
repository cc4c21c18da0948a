"""From a policy's `View` to the observation that an environment would give."""

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import NONE, USER_LEVELS
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import blank_state
from aoi_gym.model.timescales import user_unit
from aoi_gym.observations.controllers import central_observations
from aoi_gym.observations.feature_lists import ObservationSettings
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.observations.ranking import RankedObservation
from aoi_gym.observations.users import UserObservation, of_columns
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Features, Ints
from aoi_gym.support.checks import shown
from aoi_gym.support.errors import InputError


def observe(view: View) -> Features:
    """Turn a policy's view into the basic observations that an environment would give.

    Args:
        view: What `Policy.act` was given.

    Returns:
        An observation for each row. At `central` it is that of `AoI/Channel-v0`. Below, it is that
            of `AoI/User-v0`, with the policy's own `feedback` and `history`.

    Raises:
        InputError: If `view` is no `View`.

    Examples:
        >>> import aoi_gym
        >>> class Rested(aoi_gym.Policy):
        ...     def act(self, view, rng):
        ...         waited = aoi_gym.observe(view)[:, 0]  # above 0 after 14 slots
        ...         return rng.random(len(waited)) < 0.5 * (waited > 0)
        >>> aoi_gym.evaluate(Rested(), slots=2000).converged
        True
    """
    if not isinstance(view, View):
        raise InputError(f"view must be the aoi_gym.View that act is given, got {shown(view)}")
    known, scenario = vars(view), view.scenario
    if "passive_age" in known:
        channel = Channel(scenario, blank_state(scenario, np.zeros(len(view.age), np.uint64)))
        seen = ("age", "packet_age", "passive_age", *scenario.extensions.seen_at("central"))
        channel.set_facts({name: known[name] for name in seen})
        return central_observations(scenario, channel.state)
    level = [each for each in USER_LEVELS.values() if known.keys() >= set(each.knows)][-1]
    settings = ObservationSettings(level, view.gaps.shape[1])
    return of_columns(settings.features(scenario), settings, scenario, known)


def observations_by_k(scenario: Scenario) -> Features:
    """For k = 1, 2, …, every observation of a `none` user that sees nothing else."""
    since_attempt = np.arange(1, CLIP_UNITS * user_unit(scenario) + 1)
    settings = ObservationSettings(NONE)
    return of_columns(
        settings.features(scenario), settings, scenario, {"since_attempt": since_attempt}
    )


class RememberingObserver:
    """`observe` for settings that need a memory. It must be shown a batch's view in every slot."""

    def __init__(self, view: View, settings: ObservationSettings) -> None:
        rows = len(view.fresh)
        self._users = Channel.of_lone_users(view.scenario, rows, settings.history)
        self._observation = UserObservation(view.scenario, settings)
        self._memory = self._observation.new_memory(rows)

    def observe(self, view: View) -> Features:
        self._users.state.networks["slot"] += 1
        self._users.set_facts(vars(view))
        return self._observation.of_state(self._users.state, self._memory)


class RankingObserver:
    """The same for `observation="ranked"`, with the way back from its actions."""

    def __init__(self, view: View) -> None:
        keys = np.zeros(len(view.fresh), np.uint64)
        self._channel = Channel(view.scenario, blank_state(view.scenario, keys))
        self.ranks = RankedObservation(view.scenario, len(keys))

    def observe(self, view: View) -> Features:
        self._channel.set_facts({name: x for name, x in vars(view).items() if name != "gaps"})
        self.ranks.next_slot(self._channel.state)
        return self.ranks.of_state(self._channel.state)

    def senders(self, choices: Ints) -> Array:
        self.ranks.act(self._channel.state, choices.reshape(-1))
        return self._channel.fact("sending")
