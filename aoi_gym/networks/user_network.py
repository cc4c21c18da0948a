"""A network that decides for one user, as a compiled policy.

Users meet the same few states again and again, so its answers are kept in a memo. The users whose
state is not there wait until they fill a block.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.compiler.pointers import as_record
from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, policy_kernel
from aoi_gym.model.extension_code import MOST_CHOICES
from aoi_gym.model.randomness import GOLDEN_GAMMA, uniform
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, choosing, knowledge, members, shape_of
from aoi_gym.networks.forward import BLOCK_ROWS, FIRST_INPUT, forward, packed
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations import features as forms
from aoi_gym.observations.features import MOST_FEATURES, QUANTITIES, RECIPE, Feature, shaped
from aoi_gym.observations.memory import look
from aoi_gym.observations.users import ObservationSettings, memory_floats, user_recipe
from aoi_gym.policies.protocol import CompiledPolicy
from aoi_gym.support.arrays import Features, Floats

_MEMO_FLOATS = 2**16
#: In a block, a network with this many weights takes about as long as a lookup in the memo.
_WEIGHTS_OF_A_LOOKUP = 100
#: A state's key is a sum of its quantities, each times an irregular number. Above this, the small
#: ones would be lost in rounding.
_LARGEST_KEY = 1e8
#: These seldom repeat, and neither does a long history of gaps.
_RUNNING_MEANS, _MOST_GAPS_KEPT = ("garbled_share", "failure_share", "fare0"), 1

_BLOCK = np.dtype(
    [
        ("slip", np.float64),
        ("outputs", np.int64),
        ("memo_rows", np.int64),  # a power of 2, or 0. A row is a key and then its probabilities.
        ("key_count", np.int64),
        ("key_quantities", np.int64, MOST_FEATURES),
        ("key_factors", np.float64, MOST_FEATURES),
        *((name, np.int64, BLOCK_ROWS) for name in ("users", "places")),
        *((name, np.float64, BLOCK_ROWS) for name in ("coins", "keys")),
        ("quantities", np.float64, MOST_FEATURES * BLOCK_ROWS),  # a row for each feature
        ("spare_row", np.float64, 1 + MOST_CHOICES),  # for an answer that is not kept
    ]
)
_MEMO, _SPARE_ROW = _BLOCK.itemsize // 8, _BLOCK.fields["spare_row"][1] // 8  # type: ignore[index]


@dataclass(eq=False)
class UserNetwork(CompiledPolicy):
    """Its outputs are the log-odds of each choice against silence. A lone one does not choose."""

    mlp: Mlp
    features: list[Feature]
    shown: ObservationSettings
    #: The share of its attempts that a user lets pass.
    slip: float = 0.0

    def __post_init__(self) -> None:
        self.feedback, self.history = self.shown.level.name, self.shown.history

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        block, outputs = np.zeros(1, _BLOCK), self.mlp.outputs
        block["slip"], block["outputs"] = self.slip, outputs
        names = sorted({feature.quantity for feature in self.features})
        repeats = set(names).isdisjoint(_RUNNING_MEANS) and self.history <= _MOST_GAPS_KEPT
        if repeats and sum(each.size for each, _ in self.mlp.layers) > _WEIGHTS_OF_A_LOOKUP:
            block["memo_rows"] = 2 ** int(math.log2(_MEMO_FLOATS / (1 + outputs)))
            block["key_count"] = len(names)
            block["key_quantities"][0, : len(names)] = list(map(list(QUANTITIES).index, names))
            block["key_factors"] = np.random.default_rng(0).uniform(1, 2, MOST_FEATURES)
        memo = np.full(int(block["memo_rows"][0]) * (1 + outputs), np.nan)
        recipe = user_recipe(self.features, self.shown, scenario)
        table = np.append(block.view(np.float64), memo)
        return PolicyKernel(_act, recipe, table, packed(self.mlp), memory_floats(self.shown))


@policy_kernel
def _act(state: State, policy: PolicyState) -> None:
    num_envs, clusters, size = shape_of(state)
    recipe, block, count = as_record(policy.settings, RECIPE), as_record(policy.table, _BLOCK), 0
    for env in range(num_envs):
        params = state.envs[env]
        position = (params.slot - env) * clusters * size
        for cluster in members(env, clusters):
            for user in members(cluster, size):
                state.sending[user] = 0
                if policy.joins[user] > params.slot or not state.age[user]:
                    continue
                look(knowledge(state, env, cluster, user), params, policy.memory[user], recipe)
                coin = uniform(policy.coin_keys[env], position + user)
                key, place = _memo_place(block, recipe)
                if policy.table[place] == key and place != _SPARE_ROW:
                    _toss(state, policy, block, user, place, coin)
                    continue
                for column in range(recipe.count):
                    quantity = recipe.quantities[np.uint64(recipe.quantity[column])]
                    block.quantities[np.uint64(column * BLOCK_ROWS + count)] = quantity
                block.users[count], block.coins[count] = user, coin
                block.keys[count], block.places[count] = key, place
                count += 1
                if count == BLOCK_ROWS:
                    _answer(state, policy, recipe, block, count)
                    count = 0
    if count:
        _answer(state, policy, recipe, block, count)


@helper
def _memo_place(block: Any, recipe: Any) -> tuple[float, int]:
    key = 0.0
    for place in range(block.key_count):
        key += block.key_factors[place] * recipe.quantities[np.uint64(block.key_quantities[place])]
    if not (block.memo_rows and abs(key) < _LARGEST_KEY):
        return key, _SPARE_ROW
    row = np.int64(np.uint64(np.int64(key * 2**24)) * GOLDEN_GAMMA >> np.uint64(40))
    return key, max(_MEMO + (row & (block.memo_rows - 1)) * (1 + block.outputs), 0)


@helper
def _answer(state: State, policy: PolicyState, recipe: Any, block: Any, count: int) -> None:
    mlp, table = policy.weights, policy.table
    for column in range(recipe.count):
        first = column * BLOCK_ROWS
        _shape_column(recipe, column, block.quantities[first:], mlp[FIRST_INPUT + first :])
    first = forward(mlp, count)
    for row in range(count):
        place, top, total = block.places[row], 0.0, 0.0
        for output in range(block.outputs):
            top = max(top, mlp[first + output * BLOCK_ROWS + row])
        for output in range(block.outputs):
            logit = mlp[first + output * BLOCK_ROWS + row]
            table[place + 1 + output] = odds = 1.0 if logit == top else math.exp(logit - top)
            total += odds
        scale = 1 / ((math.exp(-top) if top else 1.0) + total / (1 - block.slip))
        for output in range(block.outputs):
            table[place + 1 + output] *= scale
        table[place] = block.keys[row]
        _toss(state, policy, block, block.users[row], place, block.coins[row])


@helper
def _toss(
    state: State, policy: PolicyState, block: Any, user: int, place: int, coin: float
) -> None:
    """By the probabilities in the memo's row at this place."""
    for output in range(policy.answers.shape[1]):
        policy.answers[user, output] = policy.table[place + 1 + output]
    if block.outputs == 1:
        state.sending[user] = coin < policy.table[place + 1]
        return
    for output in range(block.outputs):
        coin -= policy.table[place + 1 + output]
        if coin < 0:
            state.sending[user] = choosing(output)
            return


@long_loop
def _shape_column(recipe: Any, column: int, quantities: Floats, features: Features) -> None:
    """With its form as a constant, a loop has no branch, and is vectorised."""
    form = recipe.form[column]
    if form == forms.AS_IS:
        _shape_as(forms.AS_IS, recipe, column, quantities, features)
    elif form == forms.EQUALS:
        _shape_as(forms.EQUALS, recipe, column, quantities, features)
    elif form == forms.RATIO:
        _shape_as(forms.RATIO, recipe, column, quantities, features)
    else:
        _shape_as(form, recipe, column, quantities, features)


@long_loop
def _shape_as(form: int, recipe: Any, column: int, quantities: Floats, features: Features) -> None:
    pivot, unit = recipe.pivot[column], recipe.unit[column]
    scale, shift = recipe.scale[column], recipe.shift[column]
    for row in range(BLOCK_ROWS):
        features[row] = scale * shaped(quantities[row], form, pivot, unit) + shift
