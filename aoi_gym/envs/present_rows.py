"""`seats="present"`: a stable-baselines3 environment whose rows are never empty seats.

Stock PPO learns from every row, and their number is fixed. So the clusters hold the sizes of an
even sample of the size's law, and two of them swap sizes where one would draw a new one. Each
cluster still meets that law, and the row of a user that leaves goes to one that joins.
"""

from typing import Any

import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from aoi_gym.compiler.jit import kernel
from aoi_gym.envs.sb3 import TaskVecEnv
from aoi_gym.envs.user_tasks import TeamTask
from aoi_gym.model.channel import Channel
from aoi_gym.model.hooks import BEGIN, call_hooks
from aoi_gym.model.randomness import random_keys
from aoi_gym.model.sizes import even_sample, set_size
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.support.arrays import Array, Features, Ints, Keys
from aoi_gym.support.errors import InputError


class PresentRows(VecEnvWrapper):
    def __init__(self, seats: TaskVecEnv) -> None:
        task, scenario = seats.task, seats.scenario
        if not isinstance(task, TeamTask) or task.rows_per_copy != scenario.n_users:
            raise InputError(
                'seats="present" needs a row for each user, so no id, peers or central'
            )
        super().__init__(seats)
        self._task = task
        self._sizes = even_sample(scenario, task.copies * scenario.n_clusters)
        self.num_envs = int(self._sizes.sum())
        #: The seat of each row, numbered as the rows of the environment inside.
        self.seat_of_row = np.arange(self.num_envs)

    def reset(self) -> Features:
        self.venv.reset()
        self._begin_episode(self._task.channel)
        self.reset_infos = [{} for _ in range(self.num_envs)]
        return self._task.observe()[self.seat_of_row]

    def step_async(self, actions: Array) -> None:
        if np.shape(actions)[:1] != (self.num_envs,):
            raise InputError(f"actions must have {self.num_envs} rows, got {np.shape(actions)}")
        by_seat = np.zeros(self.venv.num_envs, np.asarray(actions).dtype)
        by_seat[self.seat_of_row] = np.ravel(actions)
        self.venv.step_async(by_seat)

    def step_wait(self) -> VecEnvStepReturn:
        stepped: Any = self.venv.step_wait()
        observations, rewards, dones = (each[self.seat_of_row] for each in stepped[:3])
        infos = [stepped[3][seat] for seat in self.seat_of_row.tolist()]
        channel, seats_before = self._task.channel, self.seat_of_row.copy()
        if channel is not self._episode:
            self._begin_episode(channel)
        elif not self._swap_sizes(channel):
            return observations, rewards, dones, infos
        for row in np.flatnonzero((self.seat_of_row != seats_before) & ~dones).tolist():
            infos[row] |= {"terminal_observation": observations[row], "TimeLimit.truncated": True}
            dones[row] = infos[row]["fresh"] = True
        return self._task.observe()[self.seat_of_row], rewards, dones, infos

    def _begin_episode(self, channel: Channel) -> None:
        self._episode, self._rng = channel, np.random.default_rng(channel.keys)
        channel.state.networks["resize"] = 0
        self._set_sizes(channel, self._rng.permutation(self._sizes))
        self.seat_of_row = np.flatnonzero(channel.state.age)

    def _swap_sizes(self, channel: Channel) -> bool:
        """Returns whether any did. A swap resizes two clusters, and so is half as likely."""
        clusters = len(self._sizes)
        swaps = self._rng.binomial(clusters, channel.scenario.resize / 2)
        if not swaps:
            return False
        sizes, was_present = (
            channel.state.clusters["n_present"].astype(np.int64),
            channel.state.age > 0,
        )
        for pair in self._rng.integers(clusters, size=(swaps, 2)):
            sizes[pair] = sizes[pair[::-1]]
        self._set_sizes(channel, sizes)
        is_present = channel.state.age > 0
        self.seat_of_row[~is_present[self.seat_of_row]] = np.flatnonzero(is_present & ~was_present)
        return True

    def _set_sizes(self, channel: Channel, sizes: Ints) -> None:
        channel.run(_resize, sizes, random_keys(self._rng, len(sizes)))


@kernel
def _resize(state: State, sizes: Ints, keys: Keys) -> None:
    copies, clusters, seats = shape_of(state)
    for copy in range(copies):
        for cluster in members(copy, clusters):
            if sizes[cluster] == state.clusters[cluster].n_present:
                continue
            set_size(state, copy, cluster, sizes[cluster], keys[cluster])
            for user in members(cluster, seats):
                if state.fresh[user] and state.age[user] == 1:
                    call_hooks(state, BEGIN, user, user + 1)
