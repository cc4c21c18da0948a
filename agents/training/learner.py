"""Stable-baselines3's PPO, advanced one rollout at a time."""

import warnings
from typing import Any

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.buffers import RolloutBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.training.networks import ActorCritic
from aoi_gym.agents.training.settings import Settings
from aoi_gym.agents.training.tasks import training_task
from aoi_gym.arrays import Array
from aoi_gym.envs.sb3 import TaskVecEnv
from aoi_gym.seeds import Stream, generator


class _QuickBuffer(RolloutBuffer):
    def _get_samples(self, batch_inds: Array, env: Any = None) -> RolloutBufferSamples:
        """`take` gathers rows several times faster than the stock indexing."""
        tables = (self.observations, self.actions)
        columns = (self.values, self.log_probs, self.advantages, self.returns)
        parts = [table.take(batch_inds, axis=0) for table in tables]
        parts += [column.take(batch_inds) for column in columns]
        return RolloutBufferSamples(*map(torch.from_numpy, parts))


class _EndlessPPO(PPO):
    def _update_info_buffer(self, infos: Any, dones: Any = None) -> None:
        """No episode ever ends, so there is nothing to look for in each row's info."""

    def observe_again(self, observations: Array) -> None:
        self._last_obs = observations


class Learner:
    """`rollouts_done` is where a resumed run picks up; it also moves on to fresh random numbers."""

    def __init__(self, settings: Settings, rollouts_done: int = 0) -> None:
        self.settings, self.rollouts_done = settings, rollouts_done
        self._rng = generator(Stream.TRAINING, settings.seed, rollouts_done)
        self._task = training_task(settings)
        env = TaskVecEnv(self._task, None)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            self.model = _EndlessPPO(
                ActorCritic,  # type: ignore[arg-type]
                env,
                learning_rate=lambda _: settings.learning_rate * self._remaining,
                n_steps=settings.rollout_steps,
                batch_size=_even_batch(settings.rollout_samples, settings.batch_size),
                n_epochs=settings.epochs,
                gamma=settings.gamma,
                gae_lambda=settings.gae_lambda,
                rollout_buffer_class=_QuickBuffer,
                policy_kwargs={"settings": settings},
                seed=int(self._rng.integers(2**31)),
                device="cpu",
            )
        self.model.set_logger(Logger(None, []))
        self.network: ActorCritic = self.model.policy  # type: ignore[assignment]

    @property
    def steps(self) -> int:
        return self.rollouts_done * self.settings.rollout_samples

    def improve(self) -> dict[str, float]:
        """Collect one rollout and learn from it. Returns PPO's own diagnostics."""
        self.model.ent_coef = self.settings.entropy * max(2 * self._remaining - 1, 0)
        self.model.learn(self.settings.rollout_samples, reset_num_timesteps=False)
        self.rollouts_done += 1
        if every := self.settings.restart_every:
            # Between rollouts, where PPO has already bootstrapped from the last state.
            self._task.restart(slice(self.rollouts_done % every, None, every), self._rng)
            self.model.observe_again(self._task.observe())
        return {name: float(value) for name, value in self.model.logger.name_to_value.items()}

    def actor(self) -> Actor:
        return self.network.export()

    def state(self) -> dict[str, Array]:
        """The weights and the optimiser's moments, as plain arrays."""
        arrays = {}
        for name, weights in self.network.named_parameters():
            arrays[f"weights/{name}"] = weights.detach().numpy().copy()
            for part, values in self.network.optimizer.state.get(weights, {}).items():
                arrays[f"{part}/{name}"] = values.numpy().copy()
        return arrays

    def restore(self, arrays: dict[str, Array]) -> None:
        for name, weights in self.network.named_parameters():
            weights.data.copy_(_tensor(arrays, f"weights/{name}", weights.shape))
            if f"step/{name}" in arrays:
                self.network.optimizer.state[weights] = {
                    part: _tensor(arrays, f"{part}/{name}", () if part == "step" else weights.shape)
                    for part in ("step", "exp_avg", "exp_avg_sq")
                }

    @property
    def _remaining(self) -> float:
        return 1 - self.rollouts_done / self.settings.rollouts


def _even_batch(samples: int, wanted: int) -> int:
    """Near the wanted size, but leaving no tiny last batch."""
    return -(-samples // max(round(samples / wanted), 1))


def _tensor(arrays: dict[str, Array], name: str, shape: tuple[int, ...]) -> torch.Tensor:
    if name not in arrays or arrays[name].shape != tuple(shape):
        raise ValueError(f"{name} is missing or does not have shape {tuple(shape)}")
    return torch.tensor(arrays[name].astype(np.float32))
