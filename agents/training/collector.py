"""Plays a public environment's state in compiled code, and gives the samples."""

import functools
import math
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.scenario_range import delivery_gap
from aoi_gym.agents.training import rollout
from aoi_gym.agents.training.settings import TrainingSettings
from aoi_gym.engine.program import Program
from aoi_gym.envs.episodes import Episodes
from aoi_gym.envs.task import EnvTask
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.model.levels import NONE
from aoi_gym.model.scenario import Scenario
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.forward import packed
from aoi_gym.rewards.own_reward import REWARD_SCALE
from aoi_gym.scoring.reference import aloha_gap, good_cost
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


class Restarts:
    """With mixed starts, an episode ends between two rollouts, where returns are bootstrapped."""

    def __init__(self, task: EnvTask, settings: TrainingSettings, rollout_steps: int) -> None:
        steps = settings.restart_every * rollout_steps or task.usual_episode_steps(plain=-1)
        self._episodes, self._rollout_steps = Episodes(task, steps), rollout_steps
        self._reset = functools.partial(task.reset, None)

    def after_rollout(self) -> None:
        ended = self._episodes.advance(self._rollout_steps)
        if ended is not None:
            self._episodes.begin_again(ended, self._reset)


class Collector:
    """Copies of one scenario."""

    def __init__(
        self, settings: TrainingSettings, scenario: Scenario, copies: int, rng: np.random.Generator
    ) -> None:
        shown = settings.config.shown(scenario)
        keywords = shown.as_keywords() | settings.environment | vars(scenario)
        keywords["reward"] = "own"  # for the critic's inputs; the team's is asked for in `Terms`
        self.task = task = TeamTask(copies, **keywords)
        task.reset(rng)
        self.scenario, gap = scenario, aloha_gap(scenario)
        self._policy = Program(None).start(task.channel, rng)._replace(memory=task.memory)
        if not shown.level.hears_channel:  # out of step, even under a policy that is regular
            waits = task.channel.state.since_attempt
            waits[:] = 1 + rng.integers(math.ceil(gap), size=len(waits))
        self._most_scale = 2 * REWARD_SCALE * good_cost(scenario, NONE) / task.reward_terms.unit
        # Over a range, the settings are those of its low end, and keep in step with deliveries.
        tempo = delivery_gap(scenario) / delivery_gap(settings.scenario)
        self.terms = rollout.Terms(
            steps=max(round(settings.rollout_steps * tempo), 2),
            gamma=settings.gamma ** (1 / tempo),
            gae_lambda=settings.gae_lambda ** (1 / tempo),
            has_team_reward=settings.credit == "team",
            gap=gap,
            scale=self._most_scale / 2,
        )
        self._restarts = Restarts(task, settings, self.terms.steps)

    def play(self, actor: Actor, critic: Actor, config: PolicyConfig) -> Batch:
        program, task = config.network(actor, self.scenario).row_program(), self.task
        policy = self._policy._replace(
            settings=program.settings.view(np.float64), table=program.table, weights=program.weights
        )
        users = len(task.memory)
        most = users * (self.terms.steps + 1) + 1
        samples = rollout.Samples(
            inputs=np.empty((most, critic.layout.inputs + 3), np.float32),
            numbers=np.empty((most, rollout.COLUMNS)),
            latest=np.full(users, -1),
            rewards=np.empty(users),
        )
        count, cost = task.channel.run(
            rollout.play_rollout,
            policy,
            task.ledger,
            task.reward_terms,
            packed(critic),
            self.terms,
            samples,
        )
        self._restarts.after_rollout()
        scale = self.terms.scale * (max(cost, 1e-9) / self.terms.scale) ** _SCALE_TRACKING
        self.terms = self.terms._replace(scale=min(scale, self._most_scale))
        kept = np.flatnonzero(samples.numbers[:count, rollout.NEXT] != np.arange(count))
        return _batch(
            samples.inputs.take(kept, 0),
            samples.numbers.take(kept, 0).T,
            config.shift(self.scenario),
        )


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
