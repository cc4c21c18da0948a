"""A compiled policy: a kernel that sets who sends, and what that kernel keeps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numba
import numpy as np

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.compiler.pointers import address_of, call_at, pinned, unpinned
from aoi_gym.model.channel import Channel
from aoi_gym.model.randomness import bits, derived_keys, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import POLICIES
from aoi_gym.support.arrays import Array, Decisions, Features, Floats, Ints, Keys

#: When a user joins a policy that it does not follow.
NEVER = 2**62


class PolicyState(NamedTuple):
    """Users are numbered as in the model's `State`."""

    settings: Floats  # the kernel's own, which it may also write to
    table: Floats
    weights: Features
    memory: Floats  # (users, size): 0 where a user is fresh
    joins: Ints  # (users,): the slot from which it acts
    user_keys: Keys  # (users,): for each user's own draws
    coin_keys: Keys  # (environments,): for turning probabilities into decisions
    answers: Floats  # (users, actions): what a network's users last answered, if that is kept
    users: Ints  # 0, 1, 2 and so on
    scratch: Floats
    asked: Floats  # the user that was last asked, its answer and its choice


@dataclass(frozen=True)
class PolicyKernel:
    """A compiled policy in one scenario."""

    #: From `policy_kernel`. It sets `sending` for every user.
    act: Any
    #: Numbers, or one record for `as_record`.
    settings: Array = field(default_factory=lambda: np.zeros(0))
    table: Floats = field(default_factory=lambda: np.zeros(0))
    weights: Features = field(default_factory=lambda: np.zeros(0, np.float32))
    #: Floats that each user keeps.
    memory: int = 0
    #: Floats to work in, for each environment.
    scratch: int = 0
    #: Turns an error from the kernel into the one to raise.
    explain: Callable[[Exception, Channel, PolicyState], Exception] = lambda error, *_: error

    def start(self, channel: Channel, salt: int = 0) -> PolicyState:
        """With every user acting from the first slot. `salt` parts the draws of two policies."""
        users, keys = len(channel.state.age), derived_keys(channel.keys, POLICIES)
        each = users // len(keys)
        draw_keys = derived_keys(keys, 2 * salt).repeat(each)
        return PolicyState(
            settings=np.array(self.settings).view(np.float64),
            table=np.array(self.table, np.float64),
            weights=np.array(self.weights),
            memory=np.zeros((users, self.memory)),
            joins=np.zeros(users, np.int64),
            # A draw can be inverted. Under a key of its own it tells a user no slot and no number.
            user_keys=bits(draw_keys, np.arange(users) % each),
            coin_keys=derived_keys(keys, 2 * salt + 1),
            answers=np.zeros((0, 0)),
            users=np.arange(users),
            scratch=np.zeros(len(keys) * self.scratch),
            asked=np.full(3, -1.0),
        )

    @property
    def address(self) -> int:
        if self.act not in _addresses:
            _addresses[self.act] = address_of(self.act, np.zeros(1, np.uint64))
        return _addresses[self.act]

    def act_once(self, channel: Channel, policy: PolicyState) -> None:
        _call(self.address, pinned((channel.state, policy)))


_addresses: dict[Any, int] = {}
_ANY = Channel.of_lone_users(Scenario(), 1, 0)
#: The Numba type of what a policy's kernel is handed.
PLAYER = numba.typeof((_ANY.state, PolicyKernel(None).start(_ANY)))


def policy_kernel(function: Any, *parts: Any, cached: bool = True) -> Any:
    """A function of (State, PolicyState), as a kernel that others call by its address."""
    inlined = helper(function)

    def act(player: Keys) -> None:
        state, policy = unpinned(player, PLAYER)
        inlined(state, policy)

    return kernel(act, function, *parts, cached=cached, no_cpython_wrapper=True)


class NoProbabilityError(ValueError):
    """A function answered with something outside 0 to 1."""


def for_each_user(decide: Any, *parts: Any) -> Any:
    """The kernel of a helper that decides for one user.

    `decide` takes (state, policy, env, cluster, user), and returns a probability and the value of
    `State.sending` for an attempt. With `parts` that tell it from all others, it is kept on disk.
    """

    def act(state: State, policy: PolicyState) -> None:
        num_envs, clusters, size = shape_of(state)
        for env in range(num_envs):
            slot, coin_key = state.envs[env].slot, policy.coin_keys[env]
            position = (slot - env) * clusters * size
            for cluster in members(env, clusters):
                for user in members(cluster, size):
                    sending = 0
                    if policy.joins[user] <= slot and state.age[user]:
                        probability, attempt = decide(state, policy, env, cluster, user)
                        if probability == 1:
                            sending = attempt
                        elif 0 < probability < 1:  # only now is a coin needed
                            sending = attempt * (uniform(coin_key, position + user) < probability)
                        elif probability != 0:
                            raise NoProbabilityError
                    state.sending[user] = sending

    return policy_kernel(act, *parts, cached=bool(parts))


def floats_in(fields: np.dtype[Any]) -> int:
    """The `memory` that holds such a record."""
    return fields.itemsize // 8


@helper
def draw(state: State, policy: PolicyState, env: int, index: int) -> Any:
    """A uniform number that is new in each slot, for each index up to twice the number of users."""
    params = state.envs[env]
    return uniform(policy.coin_keys[env], params.slot * (2 * params.n_users + 1) + index)


@helper
def silence(sending: Decisions) -> None:
    for user in range(len(sending)):
        sending[user] = 0


@kernel
def _call(address: int, player: Keys) -> None:
    call_at(address, (player,))
