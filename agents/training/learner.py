"""Stable-baselines3's PPO, advanced one rollout at a time."""

import math
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import torch
from gymnasium.spaces import Box, Discrete
from stable_baselines3 import PPO
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.type_aliases import RolloutBufferSamples

from aoi_gym.adapters.torch_modules import plain_mlp
from aoi_gym.agents.training.collector import Batch, Collector
from aoi_gym.agents.training.networks import ActorCritic
from aoi_gym.agents.training.settings import TrainingSettings, rows_per_copy
from aoi_gym.envs.sb3 import ChannelVecEnv
from aoi_gym.learned.policy_config import PolicyConfig, starting_probability
from aoi_gym.learned.policy_file import actor_sizes, markov_rates
from aoi_gym.model.randomness import Stream, generator
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations.controls import RANKED_ROWS
from aoi_gym.rewards.critic_inputs import CRITIC_INPUTS
from aoi_gym.simulators.controllers import ControllerSimulator, MarkovSimulator
from aoi_gym.simulators.simulator import Simulator, Transition
from aoi_gym.support.arrays import Array

#: Across ranges, a drawn scenario is played for about this many rollouts.
_COLLECTOR_LIFE = 16


class Learner:
    """`rollouts_done` is where a run picks up; it also moves on to fresh random numbers."""

    model: PPO

    def __init__(
        self, settings: TrainingSettings, rollouts_done: int, config: PolicyConfig
    ) -> None:
        self.settings, self.rollouts_done = settings, rollouts_done
        self.config, self._rate = config, 0.0
        self._rng = generator(Stream.TRAINING, settings.seed, rollouts_done)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "You have specified a mini-batch size")
            self._build(
                learning_rate=lambda _: self._rate,
                n_epochs=settings.epochs,
                seed=int(self._rng.integers(2**31)),
                device="cpu",
            )
        self.model.set_logger(Logger(None, []))
        self.network: Any = self.model.policy

    @property
    def is_untrained(self) -> bool:
        return not self.network.optimizer.state

    def improve(self, remaining: float = 1) -> dict[str, float]:
        """Learn from one rollout, at this share of the first rate. Returns PPO's diagnostics."""
        self._rate = self.settings.learning_rate * remaining
        self.model.ent_coef = self.settings.entropy * max(2 * remaining - 1, 0)
        self._learn_from_a_rollout()
        self.rollouts_done += 1
        return {name: float(value) for name, value in self.model.logger.name_to_value.items()}

    def actor(self) -> Mlp:
        raise NotImplementedError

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
            if f"weights/{name}" not in arrays and (name == "skip" or "value_net" in name):
                continue  # these can start afresh
            weights.data.copy_(_tensor(arrays, f"weights/{name}", weights.shape))
            if f"step/{name}" in arrays:
                self.network.optimizer.state[weights] = {
                    part: _tensor(arrays, f"{part}/{name}", () if part == "step" else weights.shape)
                    for part in ("step", "exp_avg", "exp_avg_sq")
                }

    def _build(self, **arguments: Any) -> None:
        raise NotImplementedError

    def _learn_from_a_rollout(self) -> None:
        raise NotImplementedError


def new_learner(
    settings: TrainingSettings, rollouts_done: int = 0, config: PolicyConfig | None = None
) -> Learner:
    kind = UsersLearner if settings.is_per_user else StockLearner
    return kind(settings, rollouts_done, config or settings.config)


class _ChainOnLogScale(MarkovSimulator):
    """The logarithm of a long block's cost keeps wild tries from dominating."""

    def __init__(self, settings: TrainingSettings) -> None:
        block = min(round(200 / starting_probability(settings.scenario)), 200_000)
        super().__init__(
            settings.copies, scenario=settings.scenario, block_slots=block, reward="log"
        )
        self.action_space = Box(-10, 10, (2,), dtype=np.float32)

    def step(self, actions: Any) -> Transition:
        return super().step(2 * markov_rates(actions, self.scenario) - 1)


class StockLearner(Learner):
    """Where one controller acts, PPO collects from an environment as it usually does."""

    def actor(self) -> Mlp:
        mlp = plain_mlp([self.network.mlp_extractor.policy_net, self.network.action_net], [])
        assert mlp
        return mlp

    def _build(self, **arguments: Any) -> None:
        settings = self.settings
        simulator: Simulator
        if settings.kind == "markov":
            simulator = _ChainOnLogScale(settings)
        else:
            own = {
                name: getattr(settings, name)
                for name in ("scenario", "reward", "starts", "observation")
            }
            simulator = ControllerSimulator(RANKED_ROWS, settings.copies, **own)
        self.model = PPO(
            "MlpPolicy",
            ChannelVecEnv(simulator, simulator.usual_episode_steps(-1)),
            n_steps=settings.rollout_steps,
            batch_size=_even_batch(settings.rollout_samples, settings.batch_size),
            gamma=settings.gamma,
            gae_lambda=settings.gae_lambda,
            max_grad_norm=1e9,
            policy_kwargs={"net_arch": [settings.width] * 2, "log_std_init": math.log(0.25)},
            **arguments,
        )

    def _learn_from_a_rollout(self) -> None:
        samples, never = self.settings.rollout_samples, 2**62
        self.model.learn(samples, reset_num_timesteps=False, log_interval=never)


class _Collected:
    """What `PPO.train` asks of a rollout buffer."""

    def __init__(self, batch: Batch, rng: np.random.Generator) -> None:
        self.batch, self._rng = batch, rng
        self.values, self.returns = batch.old_values, batch.returns

    def get(self, batch_size: int) -> Iterator[RolloutBufferSamples]:
        count = len(self.values)
        for rows in np.array_split(self._rng.permutation(count), max(round(count / batch_size), 1)):
            parts = (torch.from_numpy(part.take(rows, axis=0)) for part in self.batch)
            yield RolloutBufferSamples(*parts)


class UsersLearner(Learner):
    """Compiled collectors collect, and PPO learns from what they keep."""

    def actor(self) -> Mlp:
        return self.network.export_actor()  # type: ignore[no-any-return]

    def _build(self, **arguments: Any) -> None:
        settings = self.settings
        self.model = model = PPO(
            ActorCritic,  # type: ignore[arg-type]
            None,  # type: ignore[arg-type]
            n_steps=1,
            batch_size=settings.batch_size,
            normalize_advantage=False,
            _init_setup_model=False,
            policy_kwargs={"settings": settings, "config": self.config},
            **arguments,
        )
        seen = actor_sizes(settings.kind, self.config)[0] + CRITIC_INPUTS
        model.observation_space = Box(-100, 100, (seen,))
        model.action_space = Discrete(settings.scenario.choices + 1)
        model.n_envs = 1
        model._setup_model()
        self.collectors: list[Collector] = []

    def _learn_from_a_rollout(self) -> None:
        networks = (self.actor(), self.network.values, self.config)
        for collector in self._new_collectors():
            collector.play(*networks)  # to forget the start
            self.collectors.append(collector)
        batches = [collector.play(*networks) for collector in self.collectors]
        batch = Batch(*map(np.concatenate, zip(*batches, strict=True)))
        if len(batch.returns) > 1:
            self.model.rollout_buffer = _Collected(batch, self._rng)  # type: ignore[assignment]
            self.model.train()

    def _new_collectors(self) -> Iterator[Collector]:
        """Over a range each copy has a collector, and the oldest make way for new draws."""
        settings, rng = self.settings, self._rng
        if not settings.scenarios.ranges:
            if not self.collectors:
                yield Collector(settings, settings.scenario, settings.copies, rng)
            return
        del self.collectors[: math.ceil(settings.copies / _COLLECTOR_LIFE)]
        for _ in range(settings.copies - len(self.collectors)):
            scenario = self.config.drawn(rng)
            users = rows_per_copy(settings.kind, settings.scenarios)
            yield Collector(settings, scenario, math.ceil(users / scenario.n_users), rng)


def _even_batch(samples: int, wanted: int) -> int:
    """Near the wanted size, but leaving no tiny last batch."""
    return -(-samples // max(round(samples / wanted), 1))


def _tensor(arrays: dict[str, Array], name: str, shape: tuple[int, ...]) -> torch.Tensor:
    if name not in arrays or arrays[name].shape != tuple(shape):
        raise ValueError(f"{name} is missing or does not have shape {tuple(shape)}")
    return torch.tensor(arrays[name].astype(np.float32))
