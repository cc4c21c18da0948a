"""MAPPO and VDN with BenchMARL, on any task. Every user is an agent, and all share their weights.

It needs `pip install benchmarl`.
Usage: python examples/benchmarl_train.py [mappo|vdn [TASK [STEPS [SEED]]]]
"""

import sys
import tempfile

import torch
from benchmarl.algorithms import MappoConfig, VdnConfig
from benchmarl.environments import TaskClass
from benchmarl.experiment import Experiment, ExperimentConfig
from benchmarl.models import MlpConfig
from tensordict import TensorDict
from torch import nn
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, StepCounter
from torchrl.modules import MultiAgentMLP

import aoi_gym

COPIES, EPISODE_SLOTS, ROLLOUT_SLOTS = 64, 512, 64
GROUP = "users"


class Channels(EnvBase):
    """`vector_env` in TorchRL's layout for many agents: copies × users."""

    def __init__(self, task: aoi_gym.suite.Task, copies: int, seed: int) -> None:
        super().__init__(batch_size=[copies])
        # BenchMARL needs the same agents throughout, so where sizes vary each seat is one.
        seats = {"seats": "all"} if task.scenario.smallest else {}
        self.envs = task.vector_env(copies, max_episode_steps=-1, **seats)
        self.rows = (copies, self.envs.num_envs // copies)
        inputs, actions = self.envs.single_observation_space, self.envs.single_action_space
        self.observation_spec = self._group(observation=Unbounded((*self.rows, *inputs.shape)))
        self.action_spec = self._group(action=Categorical(int(actions.n), self.rows))
        self.reward_spec = self._group(reward=Unbounded((*self.rows, 1)))
        self._set_seed(seed)

    def _group(self, **specs) -> Composite:
        return Composite({GROUP: Composite(specs, shape=self.rows)}, shape=self.batch_size)

    def _by_user(self, **arrays) -> TensorDict:
        users = TensorDict(batch_size=self.rows)
        for name, array in arrays.items():
            users[name] = torch.tensor(array, dtype=torch.float32).reshape(*self.rows, -1)
        return TensorDict({GROUP: users}, batch_size=self.batch_size)

    def _set_seed(self, seed: int) -> None:
        self.envs.reset(seed=seed * self.rows[0])

    def _reset(self, tensordict: TensorDict) -> TensorDict:
        return self._by_user(observation=self.envs.reset()[0])

    def _step(self, tensordict: TensorDict) -> TensorDict:
        observations, rewards, *_ = self.envs.step(tensordict[GROUP, "action"].flatten().numpy())
        return self._by_user(observation=observations, reward=rewards)


class AoiTask(TaskClass):
    def __init__(self, task: aoi_gym.suite.Task) -> None:
        super().__init__(task.name.replace("/", "_"), {})
        self.task = task

    def get_env_fun(self, num_envs, continuous_actions, seed, device):
        return lambda: Channels(self.task, num_envs, seed)

    def get_env_transforms(self, env):
        return [StepCounter(EPISODE_SLOTS)]

    def group_map(self, env):
        return {GROUP: [f"user_{place}" for place in range(env.rows[1])]}

    def observation_spec(self, env):
        return Composite({GROUP: env.full_observation_spec_unbatched[GROUP]})

    def action_spec(self, env):
        return env.full_action_spec_unbatched

    def max_steps(self, env):
        return EPISODE_SLOTS

    def supports_continuous_actions(self):
        return False

    def supports_discrete_actions(self):
        return True

    def has_render(self, env):
        return False

    def info_spec(self, env):
        return None

    state_spec = action_mask_spec = info_spec

    @staticmethod
    def env_name():
        return "aoi_gym"


def settings(task: aoi_gym.suite.Task, slots: int, folder: str) -> ExperimentConfig:
    config, batch = ExperimentConfig.get_from_yaml(), COPIES * ROLLOUT_SLOTS
    config.loggers, config.create_json, config.save_folder = [], False, folder  # nothing online
    config.evaluation = config.render = False
    config.max_n_frames, config.gamma, config.lr = slots, task.ppo_settings["gamma"], 3e-3
    config.on_policy_n_envs_per_worker = config.off_policy_n_envs_per_worker = COPIES
    config.on_policy_collected_frames_per_batch = batch
    config.on_policy_n_minibatch_iters, config.on_policy_minibatch_size = 1, batch // 8
    config.off_policy_collected_frames_per_batch, config.off_policy_memory_size = batch, 16 * batch
    config.off_policy_n_optimizer_steps, config.off_policy_train_batch_size = 32, 128
    config.exploration_eps_init, config.polyak_tau = 0.2, 0.03  # more would only explore jams
    return config


def train(task: aoi_gym.suite.Task, method: str, steps: int, seed: int = 0) -> aoi_gym.Policy:
    """A step is one decision of one user."""
    algorithm = {"mappo": MappoConfig, "vdn": VdnConfig}[method].get_from_yaml()
    if method == "mappo":
        algorithm.share_param_critic = False  # each user has a reward, and so a value, of its own
    model = MlpConfig(num_cells=[32, 32], layer_class=nn.Linear, activation_class=nn.Tanh)
    channels = Channels(task, 1, seed)
    with tempfile.TemporaryDirectory() as folder:
        config = settings(task, steps // channels.rows[1], folder)
        experiment = Experiment(AoiTask(task), algorithm, model, seed, config)
        experiment.run()
    shared = next(x for x in experiment.policy.modules() if isinstance(x, MultiAgentMLP))
    layers = nn.Sequential(*shared.get_stateful_net().children())
    output = "logits" if method == "mappo" else "values"
    return aoi_gym.as_policy(layers, env=channels.envs, output=output)


if __name__ == "__main__":
    torch.set_num_threads(1)
    usual = ["mappo", "sense/unequal", "5000000", "0"]
    method, name, steps, seed = [*sys.argv[1:], *usual[len(sys.argv) - 1 :]]
    task = aoi_gym.suite.task(name)
    policy = train(task, method, int(steps), int(seed))
    for label, each in ((method, policy), (task.reference_policy, task.reference_policy)):
        objective = task.evaluate(each).objective
        print(f"{label} has F = {objective:.4g}, and scores {task.score(objective):.3f}")
