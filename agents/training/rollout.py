"""The compiled rollout in which single users act, on the environments' features and reward.

Most of a user's slots are silences that teach little. So it keeps every attempt, and a random few
of all slots, called marks, which stand for the silences between them by their weight. Marks are
drawn apart from the action, so the critic can learn from them and bootstrap at them with no bias.
"""

import math
from typing import NamedTuple

from aoi_gym.compiler.jit import as_record, helper, kernel
from aoi_gym.engine.program import PolicyState, draw
from aoi_gym.model import step as model
from aoi_gym.model.cost import slot_cost
from aoi_gym.model.randomness import uniform
from aoi_gym.model.state import State, knowledge, members, shape_of
from aoi_gym.networks import user_program
from aoi_gym.networks.forward import forward
from aoi_gym.observations.features import make_features
from aoi_gym.observations.memory import look
from aoi_gym.rewards import credit
from aoi_gym.rewards.critic_inputs import critic_inputs, mean_wait_of_copy, surroundings
from aoi_gym.rewards.own_reward import REWARD_SCALE, RewardTerms, own_rewards, step_with_ledger
from aoi_gym.support.arrays import Features, Floats, Ints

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
    state: State,
    policy: PolicyState,
    ledger: credit.Ledger,
    reward_terms: RewardTerms,
    critic: Features,
    terms: Terms,
    samples: Samples,
) -> tuple[int, float]:
    """Returns the number of samples, and the mean cost that a user was charged."""
    copies, unit = len(state.networks), reward_terms.unit * terms.scale / REWARD_SCALE
    count, charged, user_slots = 0, 0.0, 0
    for step in range(terms.steps + 1):
        for copy in range(copies):
            count = _decide(state, copy, policy, ledger, unit, critic, terms, samples, count, step)
        if step < terms.steps:
            step_with_ledger(state, ledger)
            for copy in range(copies):
                charged += _reward(state, copy, ledger, reward_terms, terms, samples)
                user_slots += state.networks[copy].n_present
            model.begin_slot(state)
    _fill_lambda_returns(samples.numbers, count)
    return count, charged / user_slots


@helper
def _fill_lambda_returns(numbers: Floats, count: int) -> None:
    """The λ-return of GAE (Schulman and others), G = r + γ·((1 − λ)·V' + λ·G'), from last to first.

    Only marks have a V', so there TRUST is 1 − λ over the probability of a mark, and elsewhere 0.
    """
    for sample in range(count - 1, -1, -1):
        following = int(numbers[sample, NEXT])
        if following == sample:  # a user's last, whose return is its value
            continue
        later = numbers[following, RETURN]
        later += numbers[following, TRUST] * (numbers[following, VALUE] - later)
        numbers[sample, RETURN] = numbers[sample, REWARD] + numbers[sample, DISCOUNT] * later


@helper
def _decide(
    state: State,
    copy: int,
    policy: PolicyState,
    ledger: credit.Ledger,
    unit: float,
    critic: Features,
    terms: Terms,
    samples: Samples,
    count: int,
    step: int,
) -> int:
    """After the last step every user is a mark with no action, for its return to end on."""
    (_, clusters, size), network = shape_of(state), state.networks[copy]
    settings, is_over = as_record(policy.settings, user_program.SETTINGS), step == terms.steps
    # Marks come at least once in two gaps, and often enough that no TRUST is above 1.
    rarest = max(0.5 / terms.gap, 1 - terms.gae_lambda)
    trust = max(1 - terms.gae_lambda, 1e-9)
    wait_of_all = mean_wait_of_copy(state, copy, terms.gap)
    for cluster in members(copy, clusters):
        around = surroundings(state, copy, cluster, terms.gap, wait_of_all)
        for user in members(cluster, size):
            if not state.age[user]:  # its last user's return ends on the critic's value
                samples.latest[user] = -1
                continue
            look(knowledge(state, copy, cluster, user), network, policy.memory[user], settings)
            probability = 0.0
            if not is_over:
                probability = user_program.probability(settings, policy.table, policy.weights)
            state.sending[user] = sends = draw(state, policy, copy, user) < probability
            marking = 1.0 if is_over else min(probability + rarest, 1.0)
            position = network.slot * len(state.age) + user
            is_mark = uniform(policy.coin_keys[copy], ~position) < marking
            if not (sends or is_mark):
                continue
            inputs, row = samples.inputs[count], samples.numbers[count]
            make_features(settings, settings.quantities[:], inputs)
            own = inputs[settings.count :]
            critic_inputs(state, user, size, around, ledger, terms.gap, unit, own)
            inputs[-1] = user_program.ceiling(settings)
            forward(critic, inputs, settings.logit[:])
            row[ACTION] = sends
            row[LOG_PROBABILITY] = math.log(probability if sends else 1 - probability)
            row[WEIGHT] = 1 if sends else 1 / marking  # an importance weight
            row[TRUST] = 1.0 if is_over else is_mark * trust / marking
            row[VALUE] = row[RETURN] = settings.logit[0]
            row[REWARD], row[DISCOUNT], row[NEXT] = 0, 1, count
            if samples.latest[user] >= 0:
                samples.numbers[samples.latest[user], NEXT] = count
            samples.latest[user], count = count, count + 1
    return count


@helper
def _reward(
    state: State,
    copy: int,
    ledger: credit.Ledger,
    reward_terms: RewardTerms,
    terms: Terms,
    samples: Samples,
) -> float:
    """Adds the rewards to the returns, centred and scaled. Returns the sum of the costs."""
    users, total = len(state.age) // len(state.networks), 0.0
    own_rewards(state, copy, ledger, reward_terms, samples.rewards)
    if terms.has_team_reward:
        team_reward = -REWARD_SCALE * slot_cost(state, copy, users).total / reward_terms.unit
        for user in members(copy, users):
            samples.rewards[user] = team_reward * (state.age[user] > 0)
    for user in members(copy, users):
        total -= samples.rewards[user]
        if samples.latest[user] >= 0:
            row = samples.numbers[samples.latest[user]]
            centred = 1 + samples.rewards[user] / terms.scale  # 0 for a usual reward
            row[REWARD] += row[DISCOUNT] * (1 - terms.gamma) * centred  # so returns are of order 1
            row[DISCOUNT] *= terms.gamma
    return total
