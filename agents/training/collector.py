"""The networks in which users train, and the samples that they give."""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import packed
from aoi_gym.agents.inputs import MEMORY
from aoi_gym.agents.periodic import actor_data
from aoi_gym.agents.playing import with_memo
from aoi_gym.agents.policy_config import Blueprint
from aoi_gym.agents.scenario_range import delivery_gap, starting_chance
from aoi_gym.agents.training import credit, rollout
from aoi_gym.agents.training.settings import Settings
from aoi_gym.channel.observations import CLIP_UNITS, user_unit
from aoi_gym.channel.state import Channel, spread_out
from aoi_gym.engine.program import Program
from aoi_gym.engine.slot_loop import room_for_one_slot, started_players
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.support.arrays import Features, Floats, Ints
from aoi_gym.theory.optimum import analytic_objective

#: How fast the unit of cost follows the cost, so that returns stay of order one.
_COST_TRACKING = 0.2


class Batch(NamedTuple):
    """As stable-baselines3 names the parts. `ActorCritic` tells what an observation holds."""

    observations: Features
    actions: Features
    old_values: Features
    old_log_prob: Features
    advantages: Features
    returns: Features


class Arena:
    """Copies of one scenario that play on for ever."""

    def __init__(
        self, settings: Settings, scenario: Scenario, copies: int, rng: np.random.Generator
    ) -> None:
        self.scenario, self._rng, level = scenario, rng, settings.learner.level
        channel, program = Channel(scenario, random_keys(rng, copies)), Program(None, memory=MEMORY)
        joins, gap = np.zeros_like(channel.active), 1 / starting_chance(scenario)
        self.players = started_players(program, level, settings.history, channel, joins, rng)
        users = self.players.users
        if not level.hears_channel:  # out of step, even under a policy that is regular already
            users.attempted = -1 - rng.integers(math.ceil(gap), size=len(users))
        self.ledger = credit.new_ledger(scenario, len(users))
        self._room = room_for_one_slot(scenario, copies)
        # Over a range, the settings are those of its low end, and keep in step with deliveries.
        tempo = delivery_gap(scenario) / delivery_gap(settings.scenario)
        self.terms = rollout.Terms(
            max(round(settings.rollout_steps * tempo), 2),
            settings.gamma ** (1 / tempo),
            settings.gae_lambda ** (1 / tempo),
            settings.credit == "team",
            settings.learner.free_crowd,
            gap,
            analytic_objective(scenario),
        )

    def play(self, actor: Actor, critic: Actor, blueprint: Blueprint) -> Batch:
        players = self.players._replace(data=with_memo(actor_data(actor, blueprint, self.scenario)))
        most = len(players.users) * (self.terms.steps + 1) + 1
        samples = rollout.Samples(
            np.empty((most, critic.layout.inputs + 3), np.float32),
            np.empty((most, rollout.COLUMNS)),
            np.full(len(players.users), -1),
            np.empty((self.scenario.n_clusters + 1, 2)),
        )
        state = (players, self._room, self.ledger, packed(critic, []), self.terms, samples)
        count, cost = rollout.play_rollout(*state)
        usual = self.terms.usual_cost * (cost / self.terms.usual_cost) ** _COST_TRACKING
        highest = 2 * analytic_objective(self.scenario)
        self.terms = self.terms._replace(usual_cost=min(usual, highest))
        kept = np.flatnonzero(samples.numbers[:count, rollout.NEXT] != np.arange(count))
        return _batch(
            samples.inputs.take(kept, 0),
            samples.numbers.take(kept, 0).T,
            blueprint.shift(self.scenario),
        )

    def restart(self, copies: slice) -> None:
        networks, users = self.players.networks, self.players.users
        chosen, now = np.arange(len(users)).reshape(len(networks), -1)[copies], networks.slot[0]
        gains = restarted_gains(chosen.shape, self.scenario, self._rng)
        packets = users.born[chosen] if self.scenario.has_arrivals else now
        users.known[chosen], users.joins[chosen] = packets - gains, now
        users.attempted[chosen] = np.maximum(users.attempted[chosen], users.known[chosen])
        networks.idle[copies], self.players.memory[chosen] = now - 1, 0
        self.ledger.forget(chosen)


def restarted_gains(shape: tuple[int, ...], scenario: Scenario, rng: np.random.Generator) -> Ints:
    """A fresh start for some copies, which frees any that jammed.

    In a third of them some users start old, and in a third all do. Jams are otherwise too rare to
    learn from, and the policy drifts towards ones that it cannot get out of.
    """
    is_old = rng.random(shape) < 3 * rng.random((shape[0], 1)) - 1
    extra = rng.integers(CLIP_UNITS * user_unit(scenario), size=(shape[0], 1))
    gains: Ints = spread_out(rng.random(shape), scenario) + is_old * extra
    return gains


def _batch(inputs: Features, numbers: Floats, shift: float) -> Batch:
    """PPO's loss is linear in a positive factor of the advantage, so the weight goes there."""
    weights, values, returns = (
        numbers[at] for at in (rollout.WEIGHT, rollout.VALUE, rollout.RETURN)
    )
    advantages, total = returns - values, max(weights.sum(), 1)
    advantages -= (weights * advantages).sum() / total
    advantages *= weights / (math.sqrt(np.square(advantages).sum() / max(len(weights), 1)) + 1e-12)
    inputs[:, -3], inputs[:, -2] = weights * len(weights) / total, shift
    # An attempt that is no mark would bias the critic, so its target is what the critic said.
    targets = np.where(numbers[rollout.TRUST] > 0, returns, values)
    columns = (numbers[rollout.ACTION], values, numbers[rollout.LOG_CHANCE], advantages, targets)
    return Batch(inputs, *(column.astype(np.float32) for column in columns))
