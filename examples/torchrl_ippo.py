"""Independent PPO with TorchRL: every user is a PettingZoo agent, and all share their weights.

It needs `pip install torchrl`. Usage: python examples/torchrl_ippo.py [TASK [SLOTS]]
"""

import sys

import torch
from tensordict.nn import TensorDictModule
from torch import nn
from torch.distributions import Categorical
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, ProbabilisticActor
from torchrl.objectives import ClipPPOLoss
from torchrl.objectives.value import GAE

import aoi_gym

ROLLOUT_SLOTS, EPOCHS, MINIBATCHES = 1000, 3, 8
LEARNING_RATE = 5e-3
# TorchRL files the agents' entries under the name of their group.
OBSERVATION, LOGITS, ACTION, LOG_PROBABILITY, VALUE, REWARD, DONE, TERMINATED = (
    ("users", name)
    for name in (
        "observation",
        "logits",
        "action",
        "log_prob",
        "value",
        "reward",
        "done",
        "terminated",
    )
)


def train(task: aoi_gym.suite.Task, slots: int, seed: int = 0) -> aoi_gym.Policy:
    torch.manual_seed(seed)
    zoo = task.parallel_env()  # with reward="own", observation="memory" and starts="mixed"
    env = PettingZooWrapper(zoo, group_map=zoo.group_map, categorical_actions=True, seed=seed)

    # A plain network acts on the last axis, so it serves every agent with the same weights.
    inputs = env.observation_spec[OBSERVATION].shape[-1]
    network = MLP(inputs, 2, num_cells=[32, 32], activation_class=nn.Tanh)
    actor = ProbabilisticActor(
        TensorDictModule(network, [OBSERVATION], [LOGITS]),
        in_keys={"logits": LOGITS},
        out_keys=[ACTION],
        distribution_class=Categorical,
        return_log_prob=True,
        log_prob_key=LOG_PROBABILITY,
    )
    values = MLP(inputs, 1, num_cells=[32, 32], activation_class=nn.Tanh)
    critic = TensorDictModule(values, [OBSERVATION], [VALUE])

    keys = {"value": VALUE, "reward": REWARD, "done": DONE, "terminated": TERMINATED}
    settings = task.ppo_settings
    estimate = GAE(
        gamma=settings["gamma"], lmbda=settings["gae_lambda"], value_network=critic, time_dim=0
    )
    estimate.set_keys(**keys)
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False, normalize_advantage=True)
    loss.set_keys(action=ACTION, sample_log_prob=LOG_PROBABILITY, **keys)
    optimiser = torch.optim.Adam(loss.parameters())

    rollouts = slots // ROLLOUT_SLOTS
    for rollout in range(rollouts):
        optimiser.param_groups[0]["lr"] = LEARNING_RATE * (1 - rollout / rollouts)
        with torch.no_grad():
            samples = estimate(env.rollout(ROLLOUT_SLOTS, actor, break_when_any_done=False))
        for _ in range(EPOCHS):
            for rows in torch.randperm(ROLLOUT_SLOTS).chunk(MINIBATCHES):
                losses = loss(samples[rows])
                optimiser.zero_grad()
                (losses["loss_objective"] + losses["loss_critic"]).backward()
                optimiser.step()
    return aoi_gym.as_policy(network, env=zoo, output="logits")


if __name__ == "__main__":
    torch.set_num_threads(1)
    task = aoi_gym.suite.VERSIONS[2][sys.argv[1] if sys.argv[1:] else "sense/unequal"]
    policy = train(task, int(sys.argv[2]) if sys.argv[2:] else 40_000)
    for name, each in (("PPO", policy), (task.reference_policy, task.reference_policy)):
        print(f"{name} scores {task.score(task.evaluate(each).objective):.3f}")
