"""The state of a batch of channels."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.channel import kernels, rule
from aoi_gym.compiler.jit import entry_point
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints, Keys

# Starting gains are spread over this many times N: about one round of deliveries under ALOHA.
START_SPREAD = 3
_OLDEST_PACKET = 10**15


def spread_out(uniforms: Floats, scenario: Scenario) -> Ints:
    """Slot counts for a start at which no two users share a clock."""
    return 1 + (uniforms * (START_SPREAD * scenario.cluster_size)).astype(np.int64)


def steady_packet_ages(uniforms: Floats, arrival: Floats) -> Ints:
    with np.errstate(divide="ignore", over="ignore"):
        ages: Floats = np.log1p(-uniforms) / np.log1p(-arrival)
    return ages.clip(max=_OLDEST_PACKET).astype(np.int64)


@functools.lru_cache(maxsize=64)
def _own_numbers(scenario: Scenario) -> list[Floats | None]:
    """For every user of a copy, as the kernels take them."""
    return [
        None if (values == usual[0]).all() else np.tile(values, scenario.n_clusters)
        for values, usual in zip(scenario.users, Scenario().users, strict=True)
    ]


class Channel:
    """Independent copies of one scenario, just before the users act in slot number `slot`.

    User n of cluster c is column c·N + n. A step returns a row of rewards, and `with_parts` two
    more: their active part and their passive part.
    """

    _advance_alone: Callable[..., float] | None = None

    def __init__(self, scenario: Scenario, keys: Keys, with_parts: bool = False) -> None:
        self.scenario, self.keys, self.slot = scenario, keys, 0
        self.ages = np.zeros((2, len(keys), scenario.n_users), dtype=np.int64)
        self.active, self.packet_age = self.ages
        self.passive = np.ones(len(keys), dtype=np.int64)
        self.heard: Bits = np.zeros((len(keys), scenario.n_clusters), dtype=np.uint8)
        self.sending: Bits = np.zeros(self.active.shape, dtype=np.uint8)
        self._rewards_shape = (3 if with_parts else 1, len(keys))
        (weight, erasure, arrival), w, z = _own_numbers(scenario), scenario.w, scenario.z
        self._fixed = (self.ages, self.passive, self.heard, keys, weight, erasure, arrival, w, z)
        if scenario.has_arrivals:
            uniforms = self.uniforms(rule.START_PACKETS, scenario.n_users)
            self.packet_age[:] = steady_packet_ages(uniforms, self.fact("arrival"))
        gains = spread_out(self.uniforms(rule.START_AGES, scenario.n_users), scenario)
        np.add(self.packet_age, gains, out=self.active)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_advance_alone": None}

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A copy's views must be of its own ages."""
        vars(self).update(state)
        self.active, self.packet_age = self.ages

    def fact(self, name: str) -> Array:
        """A field of `View` that the channel holds, for every user, in an array of its own."""
        match name:
            case "age":
                return self.active.copy()
            case "packet_age":
                return self.packet_age.copy()
            case "gain":
                return self.active - self.packet_age
            case "heard":
                return self.heard.repeat(self.scenario.cluster_size, axis=1).astype(np.int64)
            case "delivered":
                is_clear = (self.heard == rule.DELIVERY).repeat(self.scenario.cluster_size, axis=1)
                delivered: Array = is_clear & self.sending.view(np.bool_)
                return delivered
        return np.tile(getattr(self.scenario.users, name), self.heard.shape)

    def uniforms(self, purpose: int, count: int) -> Floats:
        return kernels.draw_uniforms(self.keys, purpose, count)

    def step(self, sending: Bits) -> Floats:
        """Play one slot of checked 0/1 decisions, and return minus each copy's cost."""
        rewards = np.empty(self._rewards_shape)
        kernels.advance(*self._fixed, sending, self.slot, rewards)
        self.slot, self.sending = self.slot + 1, sending
        return rewards

    def step_alone(self, sending: Bits, unit: float, squashed: Features, ages: Ints) -> float:
        """`step` for a lone copy, which also writes out the new ages in two forms."""
        slot, self.slot, self.sending = self.slot, self.slot + 1, sending
        arguments = (*self._fixed, sending, slot, unit, squashed, ages)
        if self._advance_alone is None:  # choosing the kernel anew would be a tenth of a step
            self._advance_alone = entry_point(kernels.advance_alone, *arguments)
        return self._advance_alone(*arguments)

    def step_markov(self, rates: Floats, slots: int) -> Floats:
        """Play a block in which all users of a copy follow its (r, s); return the mean reward."""
        means = np.zeros(self._rewards_shape)
        kernels.advance_markov(*self._fixed, self.sending, self.slot, rates, slots, means)
        self.slot += slots
        return means

    def ages_by_cluster(self) -> Ints:
        return self.active.reshape(*self.heard.shape, -1).copy()
