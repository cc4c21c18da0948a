"""The compiled rollout in which single users act.

Most of a user's slots are silences that teach little. So it keeps every attempt, and a random few
of all slots, called marks, which stand for the silences between them by their weight. Marks are
drawn apart from the action, so the critic can learn from them and bootstrap at them with no bias.
"""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.forward import forward, on_stack
from aoi_gym.agents.inputs import (
    ceiling,
    has_nothing_to_send,
    known_to,
    remember,
    take_inputs,
)
from aoi_gym.agents.playing import user_chance
from aoi_gym.agents.training import credit
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.engine.each_user import facts_of
from aoi_gym.engine.program import Players, born
from aoi_gym.engine.slot_loop import Room, admit, play_one_slot
from aoi_gym.model.randomness import uniform
from aoi_gym.support.arrays import Features, Floats, Ints

#: A sample's numbers. TRUST is how far a return that reaches it rests on the critic's VALUE, and
#: REWARD and DISCOUNT lead to the user's NEXT sample.
ACTION, LOG_CHANCE, WEIGHT, VALUE, TRUST, REWARD, DISCOUNT, NEXT, RETURN, COLUMNS = range(10)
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
    free_crowd: int
    #: The units of time and of a user's cost.
    gap: float
    usual_cost: float


class Samples(NamedTuple):
    #: The actor's inputs, then the critic's own.
    inputs: Features
    numbers: Floats
    #: Each user's latest sample, or -1.
    latest: Ints
    means: Floats


@kernel
def play_rollout(
    players: Players,
    room: Room,
    ledger: credit.Ledger,
    critic: Floats,
    terms: Terms,
    samples: Samples,
) -> tuple[int, float]:
    """Returns the number of samples, and the mean cost that a user was charged."""
    count, charged = 0, 0.0
    for run in range(len(players.networks)):
        admit(players, run)
        for step in range(terms.steps + 1):
            count = _decide(players, run, ledger, critic, terms, samples, count, step)
            if step < terms.steps:
                play_one_slot(players, run, room)
                charged += _reward(players, run, ledger, terms, samples)
    numbers = samples.numbers
    for sample in range(count - 1, -1, -1):
        following = int(numbers[sample, NEXT])
        later = numbers[following, RETURN]
        later += numbers[following, TRUST] * (numbers[following, VALUE] - later)
        if following != sample:
            numbers[sample, RETURN] = numbers[sample, REWARD] + numbers[sample, DISCOUNT] * later
    return count, charged / (terms.steps * len(players.users))


@helper
def _decide(
    players: Players,
    run: int,
    ledger: credit.Ledger,
    critic: Floats,
    terms: Terms,
    samples: Samples,
    count: int,
    step: int,
) -> int:
    """After the last step every user is a mark with no action, for its return to end on."""
    network, data, value = players.networks[run], players.data, on_stack()
    credit.survey(players, run, terms.gap, samples.means)
    rarest, units = max(0.5 / terms.gap, 1 - terms.gae_lambda), (terms.gap, terms.usual_cost)
    for index in range(network.first, network.first + network.n_clusters * network.cluster_size):
        user, inputs = facts_of(players, run, np.uint64(index)), samples.inputs[count]
        if step or user.fresh:  # the last rollout saw this one's first slot
            remember(user, data)
        acts = step < terms.steps and not has_nothing_to_send(user, data)
        chance = user_chance(user, data) if acts else 0.0
        sends, marking = user.draw < chance, min(chance + rarest, 1.0) if step < terms.steps else 1
        players.users[np.uint64(index)].chance = sends
        is_mark = uniform(network.coin_key, ~(network.slot * len(players.users) + index)) < marking
        if not (sends or is_mark):
            continue
        used = take_inputs(user, data, inputs)
        credit.critic_inputs(
            players, run, index, ledger.shares, samples.means, units, inputs[used:]
        )
        inputs[-1] = ceiling(known_to(user, data), data)
        forward(critic, inputs, value)
        row = samples.numbers[count]
        row[ACTION], row[LOG_CHANCE] = sends, math.log(chance if sends else 1 - chance)
        row[WEIGHT] = 1 if sends else acts / marking
        row[TRUST] = is_mark * (
            max(1 - terms.gae_lambda, 1e-9) / marking if step < terms.steps else 1
        )
        row[VALUE] = row[RETURN] = value[0]
        row[REWARD], row[DISCOUNT], row[NEXT] = 0, 1, count
        if samples.latest[index] >= 0:
            samples.numbers[samples.latest[index], NEXT] = count
        samples.latest[index], count = count, count + 1
        if sends:
            ledger.sent[index] = born(network, players.users[index])
    return count


@helper
def _reward(
    players: Players, run: int, ledger: credit.Ledger, terms: Terms, samples: Samples
) -> float:
    """Centred and scaled so that returns are of order one. Returns the sum of the costs."""
    network, shares = players.networks[run], ledger.shares
    team, active = credit.charge(players, run, ledger)
    can_jam = terms.free_crowd > 0
    excess = max(team / _LARGEST_LINEAR_COST, can_jam * active / _LARGEST_BEFORE_A_JAM)
    excess /= network.z**2 * terms.usual_cost
    kept, total = (1 + math.log(excess)) / excess if excess > 1 else 1.0, 0.0
    fee = (can_jam and not terms.is_team_credit) * terms.gap * terms.usual_cost
    for user in range(network.first, network.first + network.n_clusters * network.cluster_size):
        index = np.uint64(user)
        own = shares[index, 0] + shares[index, 1] + shares[index, 2]
        paid = kept * (team if terms.is_team_credit else own)
        total += paid
        paid += fee * max(ledger.crowd[index] - terms.free_crowd, 0)
        if samples.latest[index] >= 0:
            row = samples.numbers[np.uint64(samples.latest[index])]
            row[REWARD] += row[DISCOUNT] * (1 - terms.gamma) * (1 - paid / terms.usual_cost)
            row[DISCOUNT] *= terms.gamma
    return total
