"""The state of a batch of channels."""

import numpy as np

from aoi_gym.arrays import Bits, Features, Floats, Ints, Keys
from aoi_gym.channel import kernels
from aoi_gym.scenario import Scenario

# Starting ages are spread over this many times N: about one round of deliveries under ALOHA.
START_SPREAD = 3


def random_keys(rng: np.random.Generator, copies: int) -> Keys:
    return rng.integers(0, 2**64, size=copies, dtype=np.uint64)


def spread_out(uniforms: Floats, scenario: Scenario) -> Ints:
    """Slot counts for a start at which no two users share a clock."""
    return 1 + (uniforms * (START_SPREAD * scenario.cluster_size)).astype(np.int64)


class Channel:
    """Independent copies of one scenario. User n of cluster c is column c·N + n."""

    def __init__(self, scenario: Scenario, keys: Keys) -> None:
        self.scenario = scenario
        self.keys = keys
        self.slot = 0
        self.active = spread_out(self.uniforms(kernels.START_AGES, scenario.n_users), scenario)
        self.passive = np.ones(len(keys), dtype=np.int64)
        self.sending: Bits = np.zeros(self.active.shape, dtype=np.uint8)
        self._rule = (scenario.cluster_size, scenario.erasure, scenario.w, scenario.z)

    def uniforms(self, purpose: int, count: int) -> Floats:
        return kernels.draw_uniforms(self.keys, purpose, count)

    def step(self, sending: Bits) -> Floats:
        """Play one slot of checked 0/1 decisions, and return minus each copy's cost."""
        reward = np.empty(len(sending))
        size, erasure, w, z = self._rule
        kernels.advance(
            self.active, self.passive, sending, self.keys, self.slot, size, erasure, w, z, reward
        )
        self.sending = sending
        self.slot += 1
        return reward

    def step_alone(self, sending: Bits, unit: float, squashed: Features, ages: Ints) -> float:
        """`step` for a lone copy, which also writes out the new ages in two forms."""
        size, erasure, w, z = self._rule
        slot, self.slot, self.sending = self.slot, self.slot + 1, sending
        return kernels.advance_alone(
            self.active,
            self.passive,
            sending,
            self.keys,
            slot,
            size,
            erasure,
            w,
            z,
            unit,
            squashed,
            ages,
        )

    def step_markov(self, rates: Floats, slots: int) -> Floats:
        """Play a block in which all users of a copy follow its (r, s); return the mean reward."""
        reward = kernels.advance_markov(
            self.active, self.passive, self.sending, self.keys, self.slot, *self._rule, rates, slots
        )
        self.slot += slots
        return reward

    def ages_by_cluster(self) -> Ints:
        return self.active.reshape(len(self.keys), -1, self.scenario.cluster_size).copy()
