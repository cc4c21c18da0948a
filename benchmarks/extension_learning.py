"""Stock PPO with a task's recipe under an extension, beside tuned rules. Lower F is better.

Usage: python benchmarks/extension_learning.py [EXTENSION ...]
"""

import sys
from dataclasses import replace

import torch
from stable_baselines3 import PPO

import aoi_gym

#: They chose none of the recipe's settings.
SEEDS = (24, 25, 26)
ONE_CLUSTER = aoi_gym.Scenario(16, 1, w=1, churn=1 / 1600)
PAPER = aoi_gym.Scenario(churn=1 / 700)
NOT_CHOOSING = ("threshold-aloha", "quick-retry", "sticky-slot")
PROBLEMS = {
    "multichannel:quality=0.95/0.8/0.5/0.2": (ONE_CLUSTER, (*NOT_CHOOSING, "musical-chairs")),
    "power-levels:levels=2": (ONE_CLUSTER, (*NOT_CHOOSING, "musical-chairs")),
    "mini-slots:window=8": (ONE_CLUSTER, (*NOT_CHOOSING, "musical-chairs", "fresh-csma")),
    "lost-acks:loss=0.1": (PAPER, NOT_CHOOSING),
    "battery": (PAPER, NOT_CHOOSING),
    "queue": (PAPER, NOT_CHOOSING),
}

torch.set_num_threads(1)
for extension in sys.argv[1:] or PROBLEMS:
    scenario, rules = PROBLEMS[extension]
    task = aoi_gym.suite.task(replace(scenario, extension=extension), "ack")
    learned = []
    for seed in SEEDS:
        model = PPO("MlpPolicy", task.make_sb3_env(), seed=seed, **task.ppo_settings)
        learned.append(task.evaluate(aoi_gym.as_policy(model.learn(task.ppo_steps))).objective)
    print(extension, task.learning_settings, "PPO", *(f"{x:.2f}" for x in sorted(learned)))
    print(*(f"  {name} {task.evaluate(name).objective:.2f}" for name in rules), flush=True)
