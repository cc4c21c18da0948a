"""Hands a Python policy what its level allows, and checks its answer."""

from collections.abc import Callable

import numpy as np

from aoi_gym.model.channel import Channel
from aoi_gym.model.scenario import Scenario, Users
from aoi_gym.policies.protocol import Policy, View, level_of
from aoi_gym.policies.surroundings import own_copy
from aoi_gym.support.arrays import Array, Bits
from aoi_gym.support.decisions import zeros_and_ones


class Asker:
    """A private copy of a policy, which is handed a `View` of its level and nothing more."""

    def __init__(
        self, policy: Policy, scenario: Scenario, rows: int, rng: np.random.Generator
    ) -> None:
        self._policy, self._scenario, self._rng = own_copy(policy), scenario, rng
        self._policy.reset(scenario, rows, rng)
        self._knows = level_of(policy).knows_in(scenario)
        self._name = f"the result of {type(policy).__name__}.act"

    def ask(self, fact: Callable[[str], Array], shape: tuple[int, ...]) -> Bits:
        """`fact` is called only for what the level knows. Returns flat decisions."""
        known = {name: fact(name) for name in self._knows}
        answer = self._policy.act(View(scenario=self._scenario, **known), self._rng)
        return zeros_and_ones(self._name, answer, shape, 1).reshape(-1)


def constants(channel: Channel, arrange: Callable[[Array], Array]) -> dict[str, Array]:
    """What never changes, so that it is made once and cannot be written."""
    constants = {name: arrange(channel.fact(name)) for name in Users._fields}
    for values in constants.values():
        values.flags.writeable = False
    return constants
