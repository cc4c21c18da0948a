"""The leaderboard's floor: stable-baselines3's PPO as it comes, with one recipe for all tasks.

Usage: python benchmarks/stock_ppo.py FOLDER. The same command resumes.
"""

import sys
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from aoi_gym.agents.actor import Actor
from aoi_gym.agents.kinds import KINDS
from aoi_gym.agents.policy_config import PolicyConfig
from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.scenario_range import ScenarioRange
from aoi_gym.suite import TASKS, Task

STEPS, ROWS = 1_000_000, 256


def trained(task: Task) -> PPO:
    rows_of_a_copy = 1 if task.feedback == "central" else task.scenario.n_users
    env = task.make_sb3_env(round(ROWS / rows_of_a_copy), max_episode_steps=256)
    model = PPO(
        "MlpPolicy",
        VecNormalize(env, norm_obs=False, gamma=0.9),
        n_steps=32,
        batch_size=env.num_envs * 4,
        n_epochs=4,
        gamma=0.9,
        gae_lambda=0.8,
        learning_rate=lambda remaining: 3e-3 * remaining,
        seed=0,
        device="cpu",
    )
    return model.learn(STEPS)


def compiled(model: PPO, task: Task) -> LearnedPolicy:
    """The same actor in the package's own format, in which it is scored many times as fast."""
    network, kind = model.policy, KINDS[task.feedback]
    config = PolicyConfig(ScenarioRange(task.scenario, task.scenario), kind.level)
    linear = [*network.mlp_extractor.policy_net[::2], network.action_net]
    layers = [(each.weight.detach().numpy().T, each.bias.detach().numpy()) for each in linear]
    layers[-1] = np.diff(layers[-1][0]), np.diff(layers[-1][1])  # two logits as one
    layout = kind.layout(config)
    actor = Actor(layout, layers, np.zeros((len(layout.binned_inputs), layout.bins), np.float32))
    seen = task.make_sb3_env(8, seed=0).reset()
    theirs = network.get_distribution(torch.as_tensor(seen)).distribution.probs[:, 1]
    np.testing.assert_allclose(actor.transmit_probabilities(seen), theirs.detach(), atol=1e-4)
    return LearnedPolicy(actor, kind.name, config, {})


def train_all(folder: Path) -> None:
    torch.set_num_threads(1)
    for name, task in TASKS.items():
        is_central = task.feedback == "central"
        file = folder / name / ("seed0.zip" if is_central else "seed0/policy.npz")
        if not file.exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            model = trained(task)
            (model if is_central else compiled(model, task)).save(file)
            print(file, flush=True)


if __name__ == "__main__":
    train_all(Path(sys.argv[1]))
