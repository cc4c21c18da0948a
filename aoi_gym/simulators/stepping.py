"""A whole step of any environment, in one compiled call.

A call costs as much as a small network's slot does; see `benchmarks/env_speed.py`. The ways to act,
to pay and to observe are called by their addresses, so each is compiled only if it is used.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np

from aoi_gym.compiler.jit import entry_point, helper, kernel, long_loop
from aoi_gym.compiler.pointers import address_of, call_at, unpinned
from aoi_gym.engine.slot_loop import Seating, decide
from aoi_gym.model import step as model
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import slot_cost
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State
from aoi_gym.observations.controls import from_python
from aoi_gym.rewards.difference import Counterfactuals, new_counterfactuals
from aoi_gym.rewards.shaping import RewardTerms, controller_costs, kept_share, play_for_own_rewards
from aoi_gym.support.arrays import Features, Floats, Ints, Keys

#: A picture needs the end of a slot, so the two halves of a step can be taken apart.
PLAY, BEGIN_NEXT = 1, 2
WHOLE_STEP = PLAY | BEGIN_NEXT
_EMPTY: Any = np.zeros(0, np.int64)
NO_PEERS = Seating(*[_EMPTY] * 8)._replace(players=np.zeros((0, 0), np.uint64))
NO_TERMS = RewardTerms(1.0, 0.0, 0.0, 0.0, 0.0, False)
NO_COUNTERFACTUALS = new_counterfactuals(Scenario(), 0)


class Episode(NamedTuple):
    """All that a step needs. It is handed over `pinned`."""

    state: State
    #: Of the kernels that act, that play and pay, and that observe.
    addresses: Ints
    #: Every action is below this.
    options: int
    #: The observation's, and the users that have a row.
    settings: Floats
    memory: Floats
    users: Ints
    peers: Seating = NO_PEERS
    without: Counterfactuals = NO_COUNTERFACTUALS
    terms: RewardTerms = NO_TERMS
    #: For rewards, by user or by row.
    scratch: Floats = np.zeros((0, 2))


_STATE = Channel.of_lone_users(Scenario(), 1, 0).state
_WORDS, _INTS, _FEATURES = np.zeros(1, np.uint64), np.zeros(1, np.int64), np.zeros(1, np.float32)
_FLOATS, _TABLE = np.zeros(1), np.zeros((1, 1))
_EPISODE = numba.typeof(Episode(_STATE, _INTS, 0, _FLOATS, _TABLE, _INTS))


@functools.cache
def addresses_of(act: Any, pay: Any, observe: Any) -> Ints:
    shared = (_STATE, _FLOATS, _TABLE, _INTS)
    return np.array(
        [
            address_of(from_python(act), *shared, _INTS),
            address_of(pay, _WORDS, _TABLE),
            address_of(from_python(observe), *shared, _FEATURES),
        ]
    )


@functools.cache
def step_function(batch_axes: int) -> Callable[..., bool]:
    """For outputs with these leading axes. Choosing it anew would be a quarter of a step."""
    observations = np.zeros((1,) * (batch_axes + 1), np.float32)
    ages = np.zeros((1,) * (batch_axes + 2), np.int64)
    return entry_point(_step, _WORDS, WHOLE_STEP, _INTS, _TABLE, observations, ages, _INTS)


@kernel
def _step(
    words: Keys,
    halves: int,
    actions: Ints,
    rewards: Floats,
    seen: Features,
    ages: Ints,
    passive: Ints,
) -> bool:
    """Changes nothing, and returns False, if an action is out of range."""
    own: Any = unpinned(words, _EPISODE)
    state, (act, pay, observe) = own.state, (own.addresses[0], own.addresses[1], own.addresses[2])
    if halves & PLAY:
        if not _are_below(actions, own.options):
            return False
        if len(own.peers.addresses):
            decide(state, own.peers)
        call_at(act, (state, own.settings, own.memory, own.users, actions))
        call_at(pay, (words, rewards))
    if halves & BEGIN_NEXT:
        model.begin_slot(state)
        call_at(observe, (state, own.settings, own.memory, own.users, seen.reshape(-1)))
        if len(passive):
            _copy(state.age, ages.reshape(-1))
        for env in range(len(passive)):
            passive[env] = state.envs[env].passive_age
    return True


@kernel
def pay_cost(words: Keys, rewards: Floats) -> None:
    play_for_cost(unpinned(words, _EPISODE).state, rewards)


@helper
def play_for_cost(state: State, rewards: Floats) -> None:
    """Minus the cost in a column for each environment, or if there are more rows its parts."""
    model.screen_attempts(state)
    model.resolve(state)
    for env in range(len(state.envs)):
        cost = slot_cost(state, env, len(state.age) // len(state.envs))
        if len(rewards) == 1:
            rewards[0, env] = -cost.total
        else:
            rewards[0, env], rewards[1, env] = -cost.active, -cost.passive
        if len(rewards) == 3:
            rewards[2, env] = -cost.attempts


@kernel
def pay_users(words: Keys, rewards: Floats) -> None:
    own: Any = unpinned(words, _EPISODE)
    by_user = own.scratch[0]
    play_for_own_rewards(own.state, own.without, own.terms, by_user)
    for row in range(len(own.users)):
        rewards[0, row] = by_user[own.users[row]]


@kernel
def pay_controller(words: Keys, rewards: Floats) -> None:
    own: Any = unpinned(words, _EPISODE)
    model.screen_attempts(own.state)
    model.resolve(own.state)
    controller_costs(own.state, own.terms.unit, own.scratch)
    highest = max(own.terms.highest_cost, own.terms.least_jam_cost)
    for row in range(len(own.scratch)):
        cost = own.scratch[row, 0] + own.scratch[row, 1]
        rewards[0, row] = -cost * kept_share(cost / highest)


@long_loop
def _are_below(actions: Ints, options: int) -> bool:
    wrong: Any = 0
    for place in range(len(actions)):
        wrong |= np.uint64(actions[place]) >= np.uint64(options)
    return not wrong


@long_loop
def _copy(source: Ints, target: Ints) -> None:
    for place in range(len(source)):
        target[place] = source[place]
