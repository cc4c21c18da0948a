"""The compiled rollout in which single users act, on the environments' features and reward.

Most of a user's slots are silences that teach little. So it keeps every attempt, and a random few
of all slots, called marks, which stand for the silences between them by their weight. Marks are
drawn apart from the action, so the critic can learn from them and bootstrap at them with no bias.
"""

import math
from typing import Any, NamedTuple

from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.compiler.pointers import as_record, call_at, unpinned
from aoi_gym.engine.policy_kernel import PLAYER, PolicyState
from aoi_gym.model import step as model
from aoi_gym.model.cost import slot_cost
from aoi_gym.model.randomness import uniform
from aoi_gym.model.state import State, knowledge, members, shape_of
from aoi_gym.observations.features import RECIPE, make_features
from aoi_gym.observations.memory import look
from aoi_gym.rewards.critic_inputs import cluster_means, critic_inputs, mean_wait_of_env
from aoi_gym.rewards.difference import Counterfactuals
from aoi_gym.rewards.shaping import REWARD_SCALE, RewardTerms, play_for_own_rewards
from aoi_gym.support.arrays import Features, Floats, Ints, Keys

#: A sample's numbers. TRUST is how far a return that reaches it rests on the critic's VALUE, and
#: REWARD and DISCOUNT lead to the user's NEXT sample.
ACTION, LOG_PROBABILITY, WEIGHT, VALUE, TRUST, REWARD, DISCOUNT, NEXT, RETURN, COLUMNS = range(10)


class Terms(NamedTuple):
    steps: int
    gamma: float
    gae_lambda: float
    has_team_reward: bool
    #: The unit of time, and the size of a usual reward.
    gap: float
    scale: float


class Samples(NamedTuple):
    #: The actor's inputs, then the critic's own.
    inputs: Features
    numbers: Floats
    #: Each user's latest sample, or -1.
    latest: Ints
    #: Each user's reward in the last slot.
    rewards: Floats


@kernel
def play_rollout(
    actor: int,
    player: Keys,
    without: Counterfactuals,
    reward_terms: RewardTerms,
    terms: Terms,
    samples: Samples,
) -> tuple[int, float]:
    """`actor` is the address of a `UserNetwork`. Returns the sample count and a mean cost."""
    state, policy = unpinned(player, PLAYER)
    unit = reward_terms.unit * terms.scale / REWARD_SCALE
    count, charged, user_slots = 0, 0.0, 0
    for step in range(terms.steps + 1):
        call_at(actor, (player,))
        for env in range(len(state.envs)):
            count = _sample(
                state, env, policy, without, unit, terms, samples, count, step == terms.steps
            )
        if step < terms.steps:
            play_for_own_rewards(state, without, reward_terms, samples.rewards)
            for env in range(len(state.envs)):
                charged += _add_rewards(state, env, reward_terms, terms, samples)
                user_slots += state.envs[env].n_present
            model.begin_slot(state)
    return count, charged / user_slots


@kernel
def fill_lambda_returns(numbers: Floats) -> None:
    """The λ-return of GAE (Schulman and others), G = r + γ·((1 − λ)·V' + λ·G'), from last to first.

    Only marks have a V', so there TRUST is 1 − λ over the probability of a mark, and elsewhere 0.
    """
    for back in range(len(numbers)):
        sample = len(numbers) - 1 - back
        following = int(numbers[sample, NEXT])
        if following == sample:  # a user's last
            numbers[sample, RETURN] = numbers[sample, VALUE]
            continue
        later = numbers[following, RETURN]
        later += numbers[following, TRUST] * (numbers[following, VALUE] - later)
        numbers[sample, RETURN] = numbers[sample, REWARD] + numbers[sample, DISCOUNT] * later


@helper
def _sample(
    state: State,
    env: int,
    policy: PolicyState,
    without: Counterfactuals,
    unit: float,
    terms: Terms,
    samples: Samples,
    count: int,
    is_over: bool,
) -> int:
    """After the last step every user is a mark, for its return to end on."""
    (_, clusters, size), params = shape_of(state), state.envs[env]
    recipe: Any = as_record(policy.settings, RECIPE)
    # Marks come at least once in two gaps, and often enough that no TRUST is above 1.
    rarest, trust = max(0.5 / terms.gap, 1 - terms.gae_lambda), max(1 - terms.gae_lambda, 1e-9)
    wait_of_all = mean_wait_of_env(state, env, terms.gap)
    for cluster in members(env, clusters):
        around = cluster_means(state, env, cluster, terms.gap, wait_of_all)
        for user in members(cluster, size):
            if not state.age[user]:  # its last user's return ends on the critic's value
                samples.latest[user] = -1
                continue
            action, probability = abs(state.sending[user]), 0.0
            for each in policy.answers[user]:
                probability += each
            marking = 1.0 if is_over else min(probability + rarest, 1.0)
            is_mark = (
                uniform(policy.coin_keys[env], ~(params.slot * len(state.age) + user)) < marking
            )
            if not (action or is_mark):
                continue
            inputs, row = samples.inputs[count], samples.numbers[count]
            look(knowledge(state, env, cluster, user), params, policy.memory[user], recipe)
            make_features(recipe, recipe.quantities, inputs)
            critic_inputs(
                state, user, size, around, without, terms.gap, unit, inputs[recipe.count :]
            )
            row[ACTION] = action
            row[LOG_PROBABILITY] = math.log(
                policy.answers[user, action - 1] if action else 1 - probability
            )
            row[WEIGHT] = 1 if action else 1 / marking  # an importance weight
            row[TRUST] = 1.0 if is_over else is_mark * trust / marking
            row[REWARD], row[DISCOUNT], row[NEXT] = 0, 1, count
            if samples.latest[user] >= 0:
                samples.numbers[samples.latest[user], NEXT] = count
            samples.latest[user], count = count, count + 1
    return count


@helper
def _add_rewards(
    state: State, env: int, reward_terms: RewardTerms, terms: Terms, samples: Samples
) -> float:
    """Centred and scaled. Returns the sum of the costs."""
    users, total = len(state.age) // len(state.envs), 0.0
    if terms.has_team_reward:
        team_reward = -REWARD_SCALE * slot_cost(state, env, users).total / reward_terms.unit
        for user in members(env, users):
            samples.rewards[user] = team_reward * (state.age[user] > 0)
    for user in members(env, users):
        total -= samples.rewards[user]
        if samples.latest[user] >= 0:
            row = samples.numbers[samples.latest[user]]
            centred = 1 + samples.rewards[user] / terms.scale  # 0 for a usual reward
            row[REWARD] += row[DISCOUNT] * (1 - terms.gamma) * centred  # so returns are of order 1
            row[DISCOUNT] *= terms.gamma
    return total
