"""Plays a public environment's state in compiled code, and gives the samples."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from aoi_gym.agents.training import rollout
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.compiler.pointers import pinned
from aoi_gym.learned.policy_config import PolicyConfig, delivery_gap
from aoi_gym.model.levels import NONE
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.mlp import Mlp
from aoi_gym.rewards.critic_inputs import CRITIC_INPUTS
from aoi_gym.rewards.difference import new_counterfactuals
from aoi_gym.rewards.shaping import REWARD_SCALE
from aoi_gym.scoring.reference import aloha_gap, good_cost
from aoi_gym.simulators.settings import terms_for
from aoi_gym.simulators.simulator import EpisodeClock
from aoi_gym.simulators.users import TeamSimulator
from aoi_gym.support.arrays import Features, Floats

#: How fast the scale of the rewards follows their mean, so that returns stay of order one.
_SCALE_TRACKING = 0.2


class Batch(NamedTuple):
    """As stable-baselines3 names the parts. `ActorCritic` tells what an observation holds."""

    observations: Features
    actions: Features
    old_values: Features
    old_log_prob: Features
    advantages: Features
    returns: Features


class Collector:
    """Copies of one scenario. With mixed starts, an episode ends between two rollouts."""

    def __init__(
        self, settings: TrainingSettings, scenario: Scenario, copies: int, rng: np.random.Generator
    ) -> None:
        shown, gap = settings.config.shown(scenario), aloha_gap(scenario)
        own: dict[str, Any] = {"reward": settings.reward, "starts": settings.starts, "seats": "all"}
        simulator = TeamSimulator(copies, scenario=scenario, **shown.as_keywords() | own)
        simulator.reset(rng)
        self._channel = simulator.channel
        self._clock = EpisodeClock(simulator, simulator.usual_episode_steps(-1))
        self._without = new_counterfactuals(scenario, simulator.rows)
        self._memory = simulator.episode.memory
        if not shown.level.hears_channel:  # out of step, even under a policy that is regular
            waits = self._channel.state.since_attempt
            waits[:] = 1 + rng.integers(math.ceil(gap), size=len(waits))
        self._reward_terms = terms_for(scenario, shown.level, shown.period)
        self._most_scale = 2 * REWARD_SCALE * good_cost(scenario, NONE) / self._reward_terms.unit
        # Over a range, the settings are those of its low end, and keep in step with deliveries.
        tempo = delivery_gap(scenario) / delivery_gap(settings.scenario)
        self.terms = rollout.Terms(
            steps=max(round(settings.rollout_steps * tempo), 2),
            gamma=settings.gamma ** (1 / tempo),
            gae_lambda=settings.gae_lambda ** (1 / tempo),
            has_team_reward=settings.reward != "own",
            gap=float(gap),
            scale=self._most_scale / 2,
        )

    def play(
        self, actor: Mlp, critic: Callable[[Features], Features], config: PolicyConfig
    ) -> Batch:
        channel, scenario, users = self._channel, self._channel.scenario, len(self._memory)
        kernel = config.network(actor, scenario).kernel(scenario)
        policy = kernel.start(channel)._replace(
            memory=self._memory, answers=np.zeros((users, actor.outputs))
        )
        most = users * (self.terms.steps + 1)
        samples = rollout.Samples(
            inputs=np.empty((most, actor.inputs + CRITIC_INPUTS + 3), np.float32),
            numbers=np.empty((most, rollout.COLUMNS)),
            latest=np.full(users, -1),
            rewards=np.empty(users),
        )
        own = (self._without, self._reward_terms, self.terms, samples)
        try:
            count, cost = rollout.play_rollout(
                kernel.address, pinned((channel.state, policy)), *own
            )
        except Exception as error:
            raise channel.explained(error) from None
        if (ended := self._clock.advance(self.terms.steps)) is not None:
            self._clock.begin_again(ended)
        scale = self.terms.scale * (max(cost, 1e-9) / self.terms.scale) ** _SCALE_TRACKING
        self.terms = self.terms._replace(scale=min(scale, self._most_scale))
        inputs, numbers = samples.inputs[:count], samples.numbers[:count]
        numbers[:, rollout.VALUE] = critic(inputs)
        rollout.fill_lambda_returns(numbers)
        inputs[:, -2:] = config.shift(scenario), 1 - config.slip
        kept = np.flatnonzero(numbers[:, rollout.NEXT] != np.arange(count))
        return _batch(inputs.take(kept, 0), numbers.take(kept, 0).T)


def _batch(inputs: Features, numbers: Floats) -> Batch:
    """PPO's loss is linear in a positive factor of the advantage, so the weight goes there."""
    weights, values, returns = (
        numbers[at] for at in (rollout.WEIGHT, rollout.VALUE, rollout.RETURN)
    )
    advantages, total = returns - values, max(weights.sum(), 1)
    advantages -= (weights * advantages).sum() / total
    advantages *= weights / (math.sqrt(np.square(advantages).sum() / max(len(weights), 1)) + 1e-12)
    inputs[:, -3] = weights * len(weights) / total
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
