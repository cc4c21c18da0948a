"""Asks an actor for a block of users at once, where a memo of its answers would not help.

Each feature, and each unit, is then worked out for the whole block in vector registers.
`benchmarks/against_release.py` shows what that gains.
"""

import math
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper, long_loop, written_helper
from aoi_gym.engine.program import PolicyState, Program, floats_in, policy_kernel
from aoi_gym.model.randomness import uniform
from aoi_gym.model.state import State, knowledge, members, shape_of
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.forward import MAX_DEPTH
from aoi_gym.networks.lanes import NOTHING, RELU, TANH, weighted_rows
from aoi_gym.observations.features import FORMS, MOST_FEATURES, RECIPE, shaped
from aoi_gym.observations.memory import MEMORY, look
from aoi_gym.support.arrays import Features, Floats

_USERS = 64
#: A tile of this many users and units fills eight registers, which keeps the multipliers busy. A
#: block that is not full takes fewer tiles.
_TILE_USERS, _TILE_UNITS = 16, 4
_one_unit, _tile = weighted_rows(_USERS), weighted_rows(_TILE_USERS, _TILE_UNITS)
#: A layer's values have a row of 0s and a row of 1s before them, so that a bias is one more weight.
_FIRST_VALUE = 2 * _USERS

_BLOCK = np.dtype(
    [
        ("slip", np.float64),
        ("depth", np.int64),
        *((name, np.int64, MAX_DEPTH + 1) for name in ("widths", "activations")),
        ("first_weight", np.int64),  # after two layers' values, which take turns
        ("shortcuts", np.int64),
        ("shortcut_sums", np.float32, _USERS),
        ("users", np.int64, _USERS),
        ("coins", np.float64, _USERS),
        ("quantities", np.float64, MOST_FEATURES * _USERS),  # a row for each feature
    ]
)


def block_program(actor: Actor, recipe: Any, slip: float) -> Program:
    """For an actor with no offsets, whose one output is the logit of sending."""
    block, depth = np.zeros(1, _BLOCK), len(actor.layers)
    widths = [len(biases) for _, biases in actor.layers]
    hidden = [RELU if place in actor.relu_layers else TANH for place in range(depth - 1)]
    values = np.zeros((2, 2 + max(actor.layout.inputs, *widths), _USERS))
    values[:, 1] = 1
    block["slip"], block["depth"], block["first_weight"] = slip, depth, values.size
    block["widths"][0, :depth], block["activations"][0, :depth] = widths, [*hidden, NOTHING]
    block["shortcuts"] = len(actor.shortcut)
    shortcut = np.append(0, actor.shortcut)  # as one more unit, whose bias is 0
    by_unit = [np.vstack([biases, weights]).T.ravel() for weights, biases in actor.layers]
    weights = np.concatenate([values.ravel(), shortcut, *by_unit], dtype=np.float32)
    return Program(_ask, recipe, block.view(np.float64), weights, memory=floats_in(MEMORY))


@policy_kernel
def _ask(state: State, policy: PolicyState) -> None:
    copies, clusters, size = shape_of(state)
    recipe, block, count = as_record(policy.settings, RECIPE), as_record(policy.table, _BLOCK), 0
    for copy in range(copies):
        network = state.networks[copy]
        for cluster in members(copy, clusters):
            for user in members(cluster, size):
                state.sending[user] = 0
                if policy.joins[user] > network.slot or not state.age[user]:
                    continue
                look(knowledge(state, copy, cluster, user), network, policy.memory[user], recipe)
                for column in range(recipe.count):
                    quantity = recipe.quantities[np.uint64(recipe.quantity[column])]
                    block.quantities[np.uint64(column * _USERS + count)] = quantity
                position = network.slot * len(state.age) + user
                block.users[count] = user
                block.coins[count] = uniform(policy.coin_keys[copy], position)
                count += 1
                if count == _USERS:
                    _decide(state, policy, recipe, block, count)
                    count = 0
    if count:
        _decide(state, policy, recipe, block, count)


@helper
def _decide(state: State, policy: PolicyState, recipe: Any, block: Any, count: int) -> None:
    values, spare = policy.weights, policy.weights[block.first_weight // 2 :]
    for column in range(recipe.count):
        quantities, features = (
            block.quantities[column * _USERS :],
            values[_FIRST_VALUE + column * _USERS :],
        )
        _shape_in_its_form(recipe, column, quantities, features)
    at, inputs, sums = block.first_weight, recipe.count, block.shortcut_sums[:]
    _one_unit(values, 0, _USERS, policy.weights[at:], block.shortcuts + 1, sums, 0, NOTHING)
    at += block.shortcuts + 1
    for layer in range(block.depth):
        width, activation = block.widths[layer], block.activations[layer]
        tiled = width - width % _TILE_UNITS
        for unit in range(0, tiled, _TILE_UNITS):
            weights = policy.weights[at + unit * (inputs + 1) :]
            for user in range(0, count, _TILE_USERS):
                lane = _FIRST_VALUE + unit * _USERS + user
                _tile(values, user, _USERS, weights, inputs + 1, spare, lane, activation)
        for unit in range(tiled, width):
            weights, lane = policy.weights[at + unit * (inputs + 1) :], _FIRST_VALUE + unit * _USERS
            _one_unit(values, 0, _USERS, weights, inputs + 1, spare, lane, activation)
        at += width * (inputs + 1)
        values, spare, inputs = spare, values, width
    for place in range(count):
        logit = float(values[_FIRST_VALUE + place] + sums[place])
        odds_against = math.exp(min(-logit, 80.0))
        user, probability = block.users[place], 1 / (1 / (1 - block.slip) + odds_against)
        policy.probabilities[user] = probability
        state.sending[user] = block.coins[place] < probability


def _loop_for(form: int) -> Any:
    """With its form as a constant, the loop has no branch, and is vectorised."""

    def shape(recipe: Any, column: int, quantities: Floats, features: Features) -> None:
        pivot, unit = recipe.pivot[column], recipe.unit[column]
        scale, shift = recipe.scale[column], recipe.shift[column]
        for place in range(_USERS):
            features[place] = scale * shaped(quantities[place], form, pivot, unit) + shift

    return long_loop(shape)


_BRANCH = "\n    if recipe.form[column] == {0}: shape{0}(recipe, column, quantities, features)"
_shape_in_its_form = written_helper(
    "def shape(recipe, column, quantities, features):" + "".join(map(_BRANCH.format, range(FORMS))),
    **{f"shape{form}": _loop_for(form) for form in range(FORMS)},
)
