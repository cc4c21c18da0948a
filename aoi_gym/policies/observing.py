"""From a policy's `View` to the observation that an environment would give."""

import functools

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.levels import USER_LEVELS
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import blank_state
from aoi_gym.observations.controls import CHANNEL, Controls, from_python
from aoi_gym.observations.users import (
    ObservationSettings,
    memory_floats,
    observe_users,
    user_recipe,
)
from aoi_gym.policies.protocol import View
from aoi_gym.support.arrays import Array, Features, Ints
from aoi_gym.support.checks import InputError, shown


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
    known, rows = vars(view), len(view.since_attempt)
    if "passive_age" in known:
        return Observer(Controls.of(CHANNEL, view.scenario), view.scenario, rows).observe(view)
    level = [each for each in USER_LEVELS.values() if known.keys() >= set(each.knows)][-1]
    return Observer(ObservationSettings(level, view.gaps.shape[1]), view.scenario, rows).observe(
        view
    )


class Observer:
    """Makes any observation of a batch's views. With a memory, it must be shown every slot."""

    def __init__(
        self,
        kind: ObservationSettings | Controls,
        scenario: Scenario,
        rows: int,
        trained_in: Scenario | None = None,
    ) -> None:
        self._kind = kind
        if isinstance(kind, Controls):
            self._channel = Channel(scenario, blank_state(scenario, np.zeros(rows, np.uint64)))
            settings = kind.settings.copy()
            floats = kind.memory
            self._shape = (rows * kind.rows, kind.width)
        else:
            self._channel = Channel.of_lone_users(scenario, rows, kind.history)
            features, floats = kind.features(scenario, trained_in), memory_floats(kind)
            settings = _recipe(tuple(features), kind, scenario).copy()
            self._shape = (rows, len(features))
        users = np.arange(len(self._channel.state.age))
        self._arrays = (settings, np.zeros((len(users), floats)), users)

    def observe(self, view: View) -> Features:
        state, observations = self._channel.state, np.empty(self._shape, np.float32)
        state.envs["slot"] += 1
        self._channel.set_known({name: x for name, x in vars(view).items() if name != "gaps"})
        if state.gaps.size:
            state.gaps[:] = view.gaps
        part = self._kind.observe if isinstance(self._kind, Controls) else observe_users
        from_python(part)(state, *self._arrays, observations.reshape(-1))
        return observations

    def senders(self, actions: Ints) -> Array:
        """What a controller's `act` returns, for checked actions on its last observation."""
        assert isinstance(self._kind, Controls)
        if self._kind.kind == CHANNEL:
            chosen = actions.reshape(self._channel.shape)
            return chosen > 0 if self._kind.options == 2 else chosen
        from_python(self._kind.act)(self._channel.state, *self._arrays, actions.reshape(-1))
        return self._channel.fact("sending") > 0


_recipe = functools.lru_cache(maxsize=64)(user_recipe)
