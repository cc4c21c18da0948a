"""Independent PPO with TorchRL: every user is an agent, and all share their weights.

It needs `pip install torchrl`. Usage: python examples/torchrl_ippo.py [TASK [STEPS]]
"""

import sys

import torch
from tensordict import TensorDict
from tensordict.nn import TensorDictModule
from torch import nn
from torchrl.collectors import Collector
from torchrl.data import Categorical, Composite, Unbounded
from torchrl.envs import EnvBase, StepCounter
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import aoi_gym

COPIES, EPISODE_SLOTS, ROLLOUT_SLOTS, MINIBATCHES = 128, 1024, 64, 16
LEARNING_RATE = 5e-3
# TorchRL files the agents' entries under the name of their group.
OBSERVATION, ACTION, REWARD = ("users", "observation"), ("users", "action"), ("users", "reward")
LOGITS, LOG_PROBABILITY, VALUE = ("users", "logits"), ("users", "log_prob"), ("users", "value")
DONE, TERMINATED = ("users", "done"), ("users", "terminated")


class Channels(EnvBase):
    """`vector_env` in TorchRL's layout for many agents: copies × users.

    `PettingZooWrapper(task.parallel_env())` has the same keys, but steps only one copy.
    """

    def __init__(self, task: aoi_gym.suite.Task) -> None:
        super().__init__(batch_size=[COPIES])
        # It has reward="own", observation="memory" and starts="mixed". TorchRL ends the episodes.
        self.envs = task.vector_env(COPIES, max_episode_steps=-1)
        self.rows = (COPIES, task.scenario.n_users)
        self.inputs = self.envs.single_observation_space.shape[0]
        self.actions = int(self.envs.single_action_space.n)
        self.observation_spec = self._group(observation=Unbounded((*self.rows, self.inputs)))
        self.action_spec = self._group(action=Categorical(self.actions, self.rows))
        self.reward_spec = self._group(reward=Unbounded((*self.rows, 1)))

    def _group(self, **specs) -> Composite:
        return Composite(users=Composite(specs, shape=self.rows), shape=self.batch_size)

    def _by_user(self, **arrays) -> TensorDict:
        users = TensorDict(batch_size=self.rows)
        for name, array in arrays.items():
            users[name] = torch.tensor(array, dtype=torch.float32).reshape(*self.rows, -1)
        return TensorDict(users=users, batch_size=self.batch_size)

    def _set_seed(self, seed: int) -> None:
        self.envs.reset(seed=seed)

    def _reset(self, tensordict: TensorDict) -> TensorDict:
        return self._by_user(observation=self.envs.reset()[0])

    def _step(self, tensordict: TensorDict) -> TensorDict:
        observations, rewards, *_ = self.envs.step(tensordict[ACTION].flatten().numpy())
        return self._by_user(observation=observations, reward=rewards)


def train(task: aoi_gym.suite.Task, steps: int, seed: int = 0) -> aoi_gym.Policy:
    torch.manual_seed(seed)
    channels = Channels(task)
    channels.set_seed(seed)

    # A plain network acts on the last axis, so it serves every agent with the same weights.
    network = MLP(channels.inputs, channels.actions, num_cells=[32, 32], activation_class=nn.Tanh)
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], [LOGITS]),
        in_keys={"logits": LOGITS},
        out_keys=[ACTION],
        distribution_class=torch.distributions.Categorical,
        return_log_prob=True,
        log_prob_key=LOG_PROBABILITY,
    )
    values = MLP(channels.inputs, 1, num_cells=[32, 32], activation_class=nn.Tanh)
    critic = TensorDictModule(values, [OBSERVATION], [VALUE])

    keys = {"value": VALUE, "reward": REWARD, "done": DONE, "terminated": TERMINATED}
    gamma, gae_lambda = task.ppo_settings["gamma"], task.ppo_settings["gae_lambda"]
    estimate = GAE(gamma=gamma, lmbda=gae_lambda, value_network=critic)
    estimate.set_keys(**keys)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, loss_critic_type="l2")
    loss.set_keys(action=ACTION, sample_log_prob=LOG_PROBABILITY, **keys)
    optimiser = torch.optim.Adam(loss.parameters())

    frames = COPIES * ROLLOUT_SLOTS  # a frame is one slot of one copy
    rollouts = steps // (frames * task.scenario.n_users)
    env = channels.append_transform(StepCounter(EPISODE_SLOTS))
    collector = Collector(
        env,
        actor,
        frames_per_batch=frames,
        total_frames=frames * rollouts,
        auto_register_policy_transforms=False,
    )
    for rollout, samples in enumerate(collector):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - rollout / rollouts)
        following = samples["next"]
        for flag in ("done", "terminated"):  # a copy's end is the end for each of its users
            following["users", flag] = following[flag][..., None].expand_as(following[REWARD])
        with torch.no_grad():
            samples = estimate(samples).reshape(-1)
        advantages = samples["advantage"]
        samples["advantage"] = (advantages - advantages.mean()) / advantages.std()
        for rows in torch.randperm(frames).chunk(MINIBATCHES):
            losses = loss(samples[rows])
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()
    return aoi_gym.as_policy(network, env=channels.envs, output="logits")


if __name__ == "__main__":
    torch.set_num_threads(1)
    task = aoi_gym.suite.task(sys.argv[1] if sys.argv[1:] else "sense/unequal")
    policy = train(task, int(sys.argv[2]) if sys.argv[2:] else 5_000_000)
    for name, each in (("PPO", policy), (task.reference_policy, task.reference_policy)):
        print(f"{name} scores {task.score(task.evaluate(each).objective):.3f}")
