"""A compiled policy: a kernel that sets who sends, and what that kernel keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.compiler.jit import address_of, call_at, helper, kernel
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import bits, random_keys, uniform
from aoi_gym.model.state import State
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints, Keys


class PolicyState(NamedTuple):
    """Users are numbered as in the model's `State`."""

    settings: Floats  # the program's own, which it may also write to
    table: Floats
    weights: Features
    memory: Floats  # (users, size): 0 where a user is fresh
    probabilities: Floats  # (users,): what each one last answered
    joins: Ints  # (users,): the slot from which it acts
    draw_keys: Keys  # (copies,): for a controller's own draws
    user_keys: Keys  # (users,): for each user's own draws
    coin_keys: Keys  # (copies,): for turning probabilities into decisions
    asking: Ints  # (1,): the user that was being asked when an error came


@dataclass(frozen=True)
class Program:
    """A compiled policy in one scenario."""

    #: A `policy_kernel` of (State, PolicyState), which sets `sending` for every user.
    ask: Any
    #: Numbers, or one record for `as_record`.
    settings: Array = field(default_factory=lambda: np.zeros(0))
    table: Floats = field(default_factory=lambda: np.zeros(0))
    weights: Features = field(default_factory=lambda: np.zeros(0, np.float32))
    #: Floats that each user keeps.
    memory: int = 0
    #: Turns an error from the kernel into the one to raise.
    explain: Callable[[Exception, Channel, PolicyState], Exception] = lambda error, *_: error

    def start(self, channel: Channel, rng: np.random.Generator) -> PolicyState:
        """With every user acting from the first slot."""
        users, copies = len(channel.state.age), channel.shape[0]
        draw_keys, each = random_keys(rng, copies), users // copies
        return PolicyState(
            settings=np.array(self.settings).view(np.float64),
            table=np.array(self.table, np.float64),
            weights=np.array(self.weights),
            memory=np.zeros((users, self.memory)),
            probabilities=np.zeros(users),
            joins=np.zeros(users, np.int64),
            draw_keys=draw_keys,
            # A draw can be inverted. Under a key of its own it tells a user no slot and no number.
            user_keys=bits(draw_keys.repeat(each), np.tile(np.arange(each), copies)),
            coin_keys=random_keys(rng, copies),
            asking=np.full(1, -1),
        )

    def ask_once(self, channel: Channel, policy: PolicyState) -> None:
        self.run(_ask_once, channel, policy)

    def address(self, channel: Channel, policy: PolicyState) -> Any:
        """Of `ask`, for `call_at`."""
        if self.ask not in _addresses:
            _addresses[self.ask] = address_of(self.ask, channel.state, policy)
        return _addresses[self.ask]

    def run(self, loop: Any, channel: Channel, policy: PolicyState, *arguments: Any) -> None:
        """Call a kernel of (ask, state, policy, …), which is compiled once for all programs."""
        ask = self.address(channel, policy)
        try:
            loop(ask, channel.state, policy, *arguments)
        except Exception as error:
            extensions_error = channel.explained(error)
            if extensions_error is not error:
                raise extensions_error from None
            raise self.explain(error, channel, policy) from None


_addresses: dict[Any, Any] = {}


def floats_in(fields: np.dtype[Any]) -> int:
    """The `memory` that holds such a record."""
    return fields.itemsize // 8


def policy_kernel(function: Any, *parts: Any, cached: bool = True) -> Any:
    """One that other kernels call by its address, and Python never."""
    return kernel(function, *parts, cached=cached, no_cpython_wrapper=True)


@helper
def draw(state: State, policy: PolicyState, copy: int, index: int) -> Any:
    """A uniform number that is new in each slot, for each index below the number of users."""
    return uniform(policy.draw_keys[copy], state.networks[copy].slot * len(state.age) + index)


@helper
def silence(sending: Bits) -> None:
    for user in range(len(sending)):
        sending[user] = 0


@kernel
def _ask_once(ask: Any, state: State, policy: PolicyState) -> None:
    call_at(ask, state, policy)
