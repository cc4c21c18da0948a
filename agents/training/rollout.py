"""The compiled rollout in which single users act.

Most of a user's slots are silences that teach little. So it keeps every attempt, and a random few
of all slots, called marks, which stand for the silences between them by their weight. Marks are
drawn apart from the action, so the critic can learn from them and bootstrap at them with no bias.
"""

import math
from typing import NamedTuple

from aoi_gym.agents import user_program
from aoi_gym.agents.forward import forward
from aoi_gym.compiler.jit import as_record, helper, kernel
from aoi_gym.engine.program import PolicyState, draw
from aoi_gym.model import credit
from aoi_gym.model import step as model
from aoi_gym.model.cost import slot_cost
from aoi_gym.model.critic_inputs import Surroundings, critic_inputs, mean_in_gaps
from aoi_gym.model.features import make_features
from aoi_gym.model.randomness import uniform
from aoi_gym.model.state import State, knowledge, members, shape_of
from aoi_gym.support.arrays import Features, Flags, Floats, Ints

#: A sample's numbers. TRUST is how far a return that reaches it rests on the critic's VALUE, and
#: REWARD and DISCOUNT lead to the user's NEXT sample.
ACTION, LOG_PROBABILITY, WEIGHT, VALUE, TRUST, REWARD, DISCOUNT, NEXT, RETURN, COLUMNS = range(10)
# Costs above this many times z² times the usual one count by their logarithm, so that they cannot
# wreck the critic, and a jam cannot drown all else. Checkpoints are still chosen on the true F.
_LARGEST_LINEAR_COST, _LARGEST_BEFORE_A_JAM = 100.0, 1.5


class Terms(NamedTuple):
    steps: int
    gamma: float
    gae_lambda: float
    is_team_credit: bool
    #: With feedback a collision also upsets what the others do next, and in a jam no one user's
    #: silence helps. Difference credit sees neither, so for each sender beyond this many, every
    #: sender pays the usual cost of a whole gap. It is 0 without feedback.
    free_senders: int
    #: The units of time and of a user's cost.
    gap: float
    usual_cost: float


class Samples(NamedTuple):
    #: The actor's inputs, then the critic's own.
    inputs: Features
    numbers: Floats
    #: Each user's latest sample, or -1.
    latest: Ints
    #: Whether each user's last attempt was a delivery.
    has_won: Flags


@kernel
def play_rollout(
    state: State,
    policy: PolicyState,
    ledger: credit.Ledger,
    critic: Features,
    terms: Terms,
    samples: Samples,
) -> tuple[int, float]:
    """Returns the number of samples, and the mean cost that a user was charged."""
    copies, clusters, size = shape_of(state)
    count, charged = 0, 0.0
    for step in range(terms.steps + 1):
        for copy in range(copies):
            count = _decide(state, copy, policy, ledger, critic, terms, samples, count, step)
        if step < terms.steps:
            model.step(state)
            for copy in range(copies):
                credit.charge(state, copy, clusters, size, ledger)
                charged += _reward(state, copy, clusters, size, ledger.shares, terms, samples)
            model.begin_slot(state)
    numbers = samples.numbers
    for sample in range(count - 1, -1, -1):
        following = int(numbers[sample, NEXT])
        later = numbers[following, RETURN]
        later += numbers[following, TRUST] * (numbers[following, VALUE] - later)
        if following != sample:
            numbers[sample, RETURN] = numbers[sample, REWARD] + numbers[sample, DISCOUNT] * later
    return count, charged / (terms.steps * len(state.age))


@helper
def _decide(
    state: State,
    copy: int,
    policy: PolicyState,
    ledger: credit.Ledger,
    critic: Features,
    terms: Terms,
    samples: Samples,
    count: int,
    step: int,
) -> int:
    """After the last step every user is a mark with no action, for its return to end on."""
    (_, clusters, size), network = shape_of(state), state.networks[copy]
    settings, is_over = as_record(policy.settings, user_program.SETTINGS), step == terms.steps
    rarest, trust = max(0.5 / terms.gap, 1 - terms.gae_lambda), max(1 - terms.gae_lambda, 1e-9)
    wait_of_all = mean_in_gaps(state.since_attempt, copy, clusters * size, terms.gap, 4)
    for cluster in members(copy, clusters):
        around = Surroundings(
            mean_age=mean_in_gaps(state.age, cluster, size, terms.gap, 12),
            mean_wait=mean_in_gaps(state.since_attempt, cluster, size, terms.gap, 4),
            mean_wait_of_all=wait_of_all,
            passive_age=float(network.passive_age),
        )
        for user in members(cluster, size):
            known, memory = knowledge(state, copy, cluster, user), policy.memory[user]
            if known.fresh:
                credit.forget(ledger, user)
                for place in range(len(memory)):
                    memory[place] = 0
            # The last rollout has seen this one's first slot.
            user_program.look(known, network, memory, settings, step > 0 or known.fresh)
            acts = not is_over and not user_program.has_nothing_to_send(known, settings)
            probability = (
                user_program.probability(settings, policy.table, policy.weights) if acts else 0.0
            )
            state.sending[user] = sends = draw(state, policy, copy, user) < probability
            marking = 1.0 if is_over else min(probability + rarest, 1.0)
            is_mark = (
                uniform(policy.coin_keys[copy], ~(network.slot * len(state.age) + user)) < marking
            )
            if not (sends or is_mark):
                continue
            inputs, row = samples.inputs[count], samples.numbers[count]
            make_features(settings, settings.quantities[:], inputs)
            has_won, shares = 1.0 * samples.has_won[user], ledger.shares[user]
            own = inputs[settings.count :]
            critic_inputs(
                state, user, size, around, has_won, shares, terms.gap, terms.usual_cost, own
            )
            inputs[-1] = user_program.ceiling(settings)
            forward(critic, inputs, settings.logit[:])
            row[ACTION], row[LOG_PROBABILITY] = (
                sends,
                math.log(probability if sends else 1 - probability),
            )
            row[WEIGHT] = 1 if sends else acts / marking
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
    clusters: int,
    size: int,
    shares: Floats,
    terms: Terms,
    samples: Samples,
) -> float:
    """Centred and scaled so that returns are of order one. Returns the sum of the costs."""
    network, cost = state.networks[copy], slot_cost(state, copy, clusters * size)
    can_jam = terms.free_senders > 0
    excess = cost.total / _LARGEST_LINEAR_COST
    if can_jam:
        excess = max(excess, network.w * cost.active / _LARGEST_BEFORE_A_JAM)
    excess /= network.z**2 * terms.usual_cost
    kept, total = (1 + math.log(excess)) / excess if excess > 1 else 1.0, 0.0
    fee = terms.gap * terms.usual_cost if can_jam and not terms.is_team_credit else 0.0
    for cluster in members(copy, clusters):
        free = terms.free_senders + model.most_senders(network) - 1
        too_many = max(state.clusters[cluster].n_senders - free, 0)
        for user in members(cluster, size):
            own = shares[user, 0] + shares[user, 1] + shares[user, 2]
            paid = kept * (cost.total if terms.is_team_credit else own)
            total += paid
            if state.sending[user]:
                paid += fee * too_many
                samples.has_won[user] = state.delivered[user]
            if samples.latest[user] >= 0:
                row = samples.numbers[samples.latest[user]]
                row[REWARD] += row[DISCOUNT] * (1 - terms.gamma) * (1 - paid / terms.usual_cost)
                row[DISCOUNT] *= terms.gamma
    return total
