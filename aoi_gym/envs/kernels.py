"""A whole step of an environment in one call, made of the model's own parts.

A call costs as much as a small network's slot does. `benchmarks/env_speed.py` shows the result.
"""

from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, kernel, long_loop
from aoi_gym.model import step as model
from aoi_gym.model.channel import step_and_reward
from aoi_gym.model.randomness import bits, uniform
from aoi_gym.model.state import State, members
from aoi_gym.observations.controllers import observe_networks
from aoi_gym.observations.users import observe_users
from aoi_gym.rewards.credit import Ledger
from aoi_gym.rewards.own_reward import RewardTerms, play_for_own_rewards
from aoi_gym.support.arrays import Array, Bits, Features, Floats, Ints


@kernel
def step_controller(
    state: State,
    sending: Bits,
    passive_unit: float,
    rewards: Floats,
    observations: Features,
    ages: Ints,
    passive_ages: Ints,
) -> None:
    _copy(sending.reshape(-1), state.sending)
    step_and_reward(state, rewards)
    model.begin_slot(state)
    _write_ages(state, ages.reshape(-1), passive_ages)
    observe_networks(state, passive_unit, observations.reshape(-1))


@kernel
def step_user(
    state: State,
    sending: Bits,
    table: Floats,
    by_gain: bool,
    recipes: Any,
    memory: Floats,
    rewards: Floats,
    observations: Features,
    ages: Ints,
    passive_ages: Ints,
) -> None:
    _decide_among_peers(state, sending, table, by_gain)
    step_and_reward(state, rewards)
    model.begin_slot(state)
    observe_users(state, recipes, memory, observations.reshape(len(state.networks), -1))
    _write_ages(state, ages.reshape(-1), passive_ages)


@kernel
def step_user_for_own_reward(
    state: State,
    sending: Bits,
    table: Floats,
    by_gain: bool,
    recipes: Any,
    memory: Floats,
    ledger: Ledger,
    terms: RewardTerms,
    everyones_rewards: Floats,
    rewards: Floats,
    observations: Features,
    ages: Ints,
    passive_ages: Ints,
) -> None:
    copies = len(state.networks)
    _decide_among_peers(state, sending, table, by_gain)
    play_for_own_rewards(state, ledger, terms, everyones_rewards)
    for copy in range(copies):
        rewards[0, copy] = everyones_rewards[copy * len(state.age) // copies]
    model.begin_slot(state)
    observe_users(state, recipes, memory, observations.reshape(copies, -1))
    _write_ages(state, ages.reshape(-1), passive_ages)


@kernel
def step_for_own_rewards(
    state: State, ledger: Ledger, terms: RewardTerms, begin_next: bool, rewards: Floats
) -> None:
    play_for_own_rewards(state, ledger, terms, rewards)
    if begin_next:
        model.begin_slot(state)


@helper
def _decide_among_peers(state: State, sending: Bits, table: Floats, by_gain: bool) -> None:
    """`sending` has each copy's first user, and the others follow the table."""
    copies = len(state.networks)
    users = len(state.age) // copies
    for copy in range(copies):
        _follow_table(state, copy, users, table, by_gain)
        state.sending[copy * users] = sending[copy, 0]


@kernel
def follow_table(state: State, table: Floats, by_gain: bool) -> None:
    for copy in range(len(state.networks)):
        _follow_table(state, copy, len(state.age) // len(state.networks), table, by_gain)


@kernel
def step_chains(state: State, tables: Floats, slots: int, rewards: Floats, means: Floats) -> None:
    """Play `slots` slots with a table for each copy, up to the end of the last one."""
    copies = len(state.networks)
    for slot in range(slots):
        if slot:
            model.begin_slot(state)
        for copy in range(copies):
            _follow_table(state, copy, len(state.age) // copies, tables[copy], False)
        step_and_reward(state, rewards)
        for part in range(len(rewards)):
            for copy in range(copies):
                means[part, copy] += rewards[part, copy] / slots


@kernel
def choose_users(choices: Ints, size: int, each: int, sending: Bits) -> bool:
    """Marks `each` choices in every cluster: 0 is nobody and n + 1 user n. False for any other."""
    flat_choices, flat_sending = choices.reshape(-1), sending.reshape(-1)
    for cluster in range(len(flat_choices) // each):
        for place in members(cluster, each):
            choice = flat_choices[place]
            if not 0 <= choice <= size:
                return False
            flat_sending[cluster * size + choice - 1] |= choice > 0
    return True


@long_loop
def _follow_table(state: State, copy: int, users: int, table: Floats, by_gain: bool) -> None:
    """The coins are the copy's own, so that it plays the same alone and in a batch."""
    network = state.networks[copy]
    coins, position = bits(network.key, model.COINS), network.slot * users
    first, longest = copy * users, len(table)
    counts = state.age[first:] if by_gain else state.since_attempt[first:]
    packet_ages, sending = state.packet_age[first:], state.sending[first:]
    if longest <= 2 and not by_gain:  # the default peers: with no lookup, the loop is vectorised
        just_sent, later = table[0], table[longest - 1]
        for user in range(users):
            probability = just_sent if counts[user] == 1 else later
            sending[user] = uniform(coins, position + user) < probability
        return
    for user in range(users):
        index = min(counts[user] - packet_ages[user] * by_gain, longest)
        probability = table[np.uint64(max(index - 1, 0))]
        sending[user] = (index > 0) & (uniform(coins, position + user) < probability)


@helper
def _write_ages(state: State, ages: Ints, passive_ages: Ints) -> None:
    _copy(state.age, ages)
    for copy in range(len(passive_ages)):
        passive_ages[copy] = state.networks[copy].passive_age


@long_loop
def _copy(source: Array, target: Array) -> None:
    for place in range(len(source)):
        target[place] = source[place]
