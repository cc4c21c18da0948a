"""The leaderboard's floor: stable-baselines3's PPO as it comes, with one recipe for all tasks.

Usage: python benchmarks/stock_ppo.py FOLDER. The same command resumes.
"""

import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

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


def train_all(folder: Path) -> None:
    torch.set_num_threads(1)
    for name, task in TASKS.items():
        if not (file := folder / name / "seed0.zip").exists():
            file.parent.mkdir(parents=True, exist_ok=True)
            trained(task).save(file)
            print(file, flush=True)


if __name__ == "__main__":
    train_all(Path(sys.argv[1]))
