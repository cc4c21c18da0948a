"""Tasks that take a whole step in one of `kernels`, unless they are rendered."""

from collections.abc import Callable
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import entry_point
from aoi_gym.envs import kernels
from aoi_gym.envs.task import EnvTask, Transition
from aoi_gym.model.channel import Channel
from aoi_gym.model.cost import Cost

_FLOAT32, _INT64 = np.dtype(np.float32), np.dtype(np.int64)


class FusedStep:
    """Calls the named kernel of (state, settings…, rewards, observations, ages, passive ages)."""

    def __init__(self, task: EnvTask, kernel: str) -> None:
        scenario, batch = task.scenario, task.batch_shape
        self._kernel, self._copies = kernel, task.copies
        self._compiled: Callable[..., None] | None = None
        self._rewards_shape = (len(Cost._fields) if task.has_vector_reward else 1, task.copies)
        self._observations_shape = (*batch, *(task.observation_space.shape or ()))
        self._ages_shape = (*batch, scenario.n_clusters, scenario.cluster_size)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": None}

    def __call__(self, channel: Channel, *settings: Any) -> Transition:
        arguments = (channel.state, *settings)
        rewards = np.empty(self._rewards_shape)
        observations = np.empty(self._observations_shape, _FLOAT32)
        ages, passive = np.empty(self._ages_shape, _INT64), np.empty(self._copies, _INT64)
        if self._compiled is None:  # choosing the kernel anew would be a quarter of a step
            outputs = (rewards, observations, ages, passive)
            self._compiled = entry_point(getattr(kernels, self._kernel), *arguments, *outputs)
        try:
            self._compiled(*arguments, rewards, observations, ages, passive)
        except Exception as error:
            raise channel.explained(error) from None
        return observations, rewards, ages, passive
