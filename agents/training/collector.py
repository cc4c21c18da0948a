"""The networks in which users train, and the samples that they give."""

import math
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.forward import packed
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.scenario_range import delivery_gap, starting_probability
from aoi_gym.agents.training import rollout
from aoi_gym.agents.training.settings import Settings
from aoi_gym.agents.user_program import user_program
from aoi_gym.engine.program import Program, floats_in
from aoi_gym.engine.slot_loop import start_attempts
from aoi_gym.model import credit
from aoi_gym.model.channel import Channel, spread_out
from aoi_gym.model.features import CLIP_UNITS
from aoi_gym.model.memory import MEMORY
from aoi_gym.model.observations import user_unit
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.scenario import Scenario
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.support.arrays import Features, Floats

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


class Collector:
    """Copies of one scenario that play on for ever."""

    def __init__(
        self, settings: Settings, scenario: Scenario, copies: int, rng: np.random.Generator
    ) -> None:
        self.scenario, self._rng, level = scenario, rng, settings.learner.level
        self.channel = Channel.started(scenario, random_keys(rng, copies), settings.history)
        self._policy = Program(None, memory=floats_in(MEMORY)).start(self.channel, rng)
        start_attempts(self.channel, level, rng)
        users, gap = copies * scenario.n_users, 1 / starting_probability(scenario)
        if not level.hears_channel:  # out of step, even under a policy that is regular already
            self.channel.state.since_attempt[:] = 1 + rng.integers(math.ceil(gap), size=users)
        self.ledger, self._has_won = credit.new_ledger(scenario, users), np.zeros(users, np.bool_)
        # Over a range, the settings are those of its low end, and keep in step with deliveries.
        tempo = delivery_gap(scenario) / delivery_gap(settings.scenario)
        self.terms = rollout.Terms(
            max(round(settings.rollout_steps * tempo), 2),
            settings.gamma ** (1 / tempo),
            settings.gae_lambda ** (1 / tempo),
            settings.credit == "team",
            settings.learner.free_senders,
            gap,
            usual_cost(scenario),
        )

    def play(self, actor: Actor, critic: Actor, config: PolicyConfig) -> Batch:
        program, users = user_program(actor, config, self.scenario), len(self._has_won)
        policy = self._policy._replace(
            settings=program.settings.view(np.float64), table=program.table, weights=program.weights
        )
        most = users * (self.terms.steps + 1) + 1
        samples = rollout.Samples(
            inputs=np.empty((most, critic.layout.inputs + 3), np.float32),
            numbers=np.empty((most, rollout.COLUMNS)),
            latest=np.full(users, -1),
            has_won=self._has_won,
        )
        count, cost = rollout.play_rollout(
            self.channel.state, policy, self.ledger, packed(critic), self.terms, samples
        )
        usual = self.terms.usual_cost * (cost / self.terms.usual_cost) ** _COST_TRACKING
        highest = 2 * usual_cost(self.scenario)
        self.terms = self.terms._replace(usual_cost=min(usual, highest))
        kept = np.flatnonzero(samples.numbers[:count, rollout.NEXT] != np.arange(count))
        return _batch(
            samples.inputs.take(kept, 0),
            samples.numbers.take(kept, 0).T,
            config.shift(self.scenario),
        )


def restart(channel: Channel, copies: slice, rng: np.random.Generator) -> None:
    """A fresh start for some copies, which frees any that jammed.

    In a third of them some users start old, and in a third all do. Jams are otherwise too rare to
    learn from, and the policy drifts towards ones that it cannot get out of.
    """
    scenario, state = channel.scenario, channel.state
    users = np.arange(len(state.age)).reshape(channel.shape[0], -1)[copies]
    is_old = rng.random(users.shape) < 3 * rng.random((len(users), 1)) - 1
    extra = rng.integers(CLIP_UNITS * user_unit(scenario), size=(len(users), 1))
    gains = spread_out(rng.random(users.shape), scenario) + is_old * extra
    state.age[users], state.fresh[users] = state.packet_age[users] + gains, True
    state.since_attempt[users] = np.minimum(state.since_attempt[users], state.age[users])
    state.networks["passive_age"][copies] = 1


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
    columns = (
        numbers[rollout.ACTION],
        values,
        numbers[rollout.LOG_PROBABILITY],
        advantages,
        targets,
    )
    return Batch(inputs, *(column.astype(np.float32) for column in columns))
