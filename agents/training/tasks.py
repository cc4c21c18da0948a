"""The tasks as PPO trains on them: the actor's inputs first, then extras for the critic alone."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete

from aoi_gym.agents import ranking
from aoi_gym.agents.kinds import markov_choice, starting_chance
from aoi_gym.agents.training import credit
from aoi_gym.agents.training.settings import Settings
from aoi_gym.arrays import Features, Floats
from aoi_gym.channel.state import Channel, spread_out
from aoi_gym.envs.central_tasks import MarkovTask
from aoi_gym.envs.observations import CLIP_UNITS, user_unit
from aoi_gym.envs.task import Task
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.levels import CENTRAL
from aoi_gym.theory.bound import lower_bound
from aoi_gym.theory.optimum import analytic_objective

_LONG_AGO = -(2**40)
# Costs above this many times the usual one count by their logarithm, so that a jam cannot
# wreck the critic. Checkpoints are still chosen on the true F.
_LARGEST_LINEAR_COST = 100.0


def training_task(settings: Settings) -> "TrainingTask":
    task: TrainingTask = globals()[settings.learner.task](settings)
    return task


class TrainingTask(Task):
    def __init__(self, settings: Settings, **arguments: Any) -> None:
        super().__init__(settings.copies, **vars(settings.scenario), **arguments)
        self.settings = settings
        self.layout = settings.learner.layout(settings.scenario, settings.history)

    def restart(self, copies: slice, rng: np.random.Generator) -> None:
        """Give some copies a fresh start, which frees any that jammed.

        Half of them start with a share of old users. Jams are otherwise too rare to learn from,
        and the policy drifts towards ones that it cannot get out of.
        """
        channel = self.channel
        shape = channel.active[copies].shape
        is_old = rng.random(shape) < 2 * rng.random((shape[0], 1)) - 1
        extra = rng.integers(CLIP_UNITS * user_unit(self.scenario), size=(shape[0], 1))
        gains = spread_out(rng.random(shape), self.scenario) + is_old * extra
        channel.active[copies] = channel.packet_age[copies] + gains
        channel.passive[copies] = 1

    def _own_costs(self, channel: Channel) -> Floats:
        """Each active user's weight·age^z."""
        costs: Floats = (
            channel.fact("weight") * channel.active.astype(np.float64) ** self.scenario.z
        )
        return costs

    def _with_critic_inputs(self, count: int) -> None:
        self.observation_space = Box(-100, 100, (self.layout.inputs + count,), dtype=np.float32)

    def _reward(self, relative_cost: Floats) -> Floats:
        """Centred and scaled so that returns are of order one."""
        excess = np.log(np.maximum(relative_cost / _LARGEST_LINEAR_COST, 1))
        cost = np.minimum(relative_cost, _LARGEST_LINEAR_COST) + _LARGEST_LINEAR_COST * excess
        reward: Floats = (1 - cost.reshape(1, -1)) * (1 - self.settings.gamma)
        return reward


class UsersTask(TrainingTask, TeamTask):
    """With `difference` credit, a user pays for its own age and for the harm it did to others.

    Without feedback the others act the same with or without it, so its gradient is the team's,
    less the noise of everything that it did not cause.
    """

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings, feedback=settings.kind, history=settings.history)
        self._with_critic_inputs(credit.CRITIC_INPUTS)
        self._gap = 1 / starting_chance(self.scenario)
        self._usual_cost = analytic_objective(self.scenario)

    def restart(self, copies: slice, rng: np.random.Generator) -> None:
        super().restart(copies, rng)
        self._blocked_at[copies], self._alone_at[copies] = _LONG_AGO, _LONG_AGO
        self._shares[:, copies] = 0
        if self.level.hears_channel:
            self.memory.fit_to(self.channel.active.reshape(-1))

    def observe(self) -> Features:
        channel, own = self.channel, super().observe()
        extras = np.empty((len(own), credit.CRITIC_INPUTS), dtype=np.float32)
        since_attempt = self.memory.since_attempt.reshape(channel.active.shape)
        size = self.scenario.cluster_size
        credit.critic_inputs(
            channel.active, channel.passive, since_attempt, self._shares, size, self._gap, extras
        )
        return np.hstack([own, extras])

    def _begin_episode(self, channel: Channel) -> None:
        super()._begin_episode(channel)
        places = min(credit.BLOCKERS, self.scenario.cluster_size - 1)
        self._blockers = np.full((*channel.active.shape, places), -1)
        self._blocked_at = np.full(self._blockers.shape, _LONG_AGO)
        self._alone_at = np.full(channel.active.shape, _LONG_AGO)
        self._shares = np.zeros((3, *channel.active.shape))

    def _play(self, channel: Channel, actions: Any) -> Floats:
        scenario, slot, packet_ages = self.scenario, channel.slot, channel.fact("packet_age")
        team_cost = -super()._play(channel, actions)[0] / self._usual_cost
        state = (channel.active, packet_ages, channel.passive, channel.sending, channel.keys)
        to_cluster, to_passive = credit.harm_done(
            *state,
            *scenario.users[:2],
            slot,
            scenario.z,
            self._blockers,
            self._blocked_at,
            self._alone_at,
        )
        self._shares[0] = scenario.cost(self._own_costs(channel), 0)
        self._shares[1] = scenario.cost(to_cluster, 0)
        self._shares[2] = scenario.cost(0, scenario.n_users * to_passive)
        self._shares /= self._usual_cost
        return self._reward(team_cost if self.settings.credit == "team" else self._shares.sum(0))


class RankTask(TrainingTask):
    """The rows of `ranked_inputs`. Each pays for the users it decides for, and the passive one."""

    level = CENTRAL

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.rows_per_copy = self.scenario.n_clusters + 1
        self.action_space = Discrete(self.layout.outputs)
        self._with_critic_inputs(2)
        self._usual_cost = lower_bound(self.scenario)
        self._ranking = ranking.ranking_settings(self.scenario, ranking.input_planes(self.scenario))

    def observe(self) -> Features:
        channel = self.channel
        shape = (*channel.heard.shape, -1)
        self._gains, packets = (
            channel.fact("gain").reshape(shape),
            channel.packet_age.reshape(shape),
        )
        inputs, self._candidates = ranking.ranked_inputs(
            self._gains, packets, channel.passive, self._ranking
        )
        extras = np.log1p(np.stack(self._shares(channel), axis=-1)).reshape(-1, 2)
        return np.hstack([inputs, extras], dtype=np.float32)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        seats = ranking.chosen_seats(actions, self._candidates, self._gains)
        channel.step(ranking.as_sending(seats, self.scenario.cluster_size))
        return self._reward(np.add(*self._shares(channel)))

    def _shares(self, channel: Channel) -> tuple[Floats, Floats]:
        by_cluster = self._own_costs(channel).reshape(*channel.heard.shape, -1).mean(axis=2)
        active = np.column_stack([by_cluster, by_cluster.mean(axis=1)]) / self._usual_cost
        passive = channel.passive[:, None].astype(np.float64) ** self.scenario.z / self._usual_cost
        none = np.zeros_like(active)
        return self.scenario.cost(active, none), self.scenario.cost(none, passive + none)


class ChainTask(TrainingTask, MarkovTask):
    """`AoI/Markov-v0`. The logarithm of a long block's cost keeps wild tries from dominating."""

    def __init__(self, settings: Settings) -> None:
        block = round(200 / starting_chance(settings.scenario))
        super().__init__(settings, block_slots=min(block, 200_000), reward="log")
        self.action_space = Box(-10, 10, (2,), dtype=np.float32)

    def _play(self, channel: Channel, actions: Any) -> Floats:
        return super()._play(channel, 2 * markov_choice(actions, self.scenario) - 1)
