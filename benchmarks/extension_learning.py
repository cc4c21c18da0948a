"""Stock PPO at `ack` under extensions, from the manual's recipe, against the best simple rule."""

import statistics

import torch
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import Scenario

SEEDS = (10, 11, 12)
ALOHA = "aloha:p=0.01..1.0"
#: Each scenario, with the rule to compare with.
CASES = [
    (Scenario(1, 1, w=1, extension="battery:size=1,harvest=0.05"), "threshold-aloha:p=1"),
    (Scenario(1, 1, w=1, extension="battery:size=2,harvest=0.05"), "threshold-aloha:p=1"),
    *((Scenario(extension=name), ALOHA) for name in ("battery", "source", "seen-link")),
]


def trained_cost(scenario: Scenario, seed: int) -> float:
    task = aoi_gym.suite.task(scenario, "ack")
    model = PPO("MlpPolicy", task.make_sb3_env(), seed=seed, **task.ppo_settings)
    policy = aoi_gym.as_policy(model.learn(task.ppo_steps))
    return aoi_gym.evaluate(policy, scenario).objective


if __name__ == "__main__":
    torch.set_num_threads(1)
    for scenario, rule in CASES:
        costs = [trained_cost(scenario, seed) for seed in SEEDS]
        best = aoi_gym.evaluate(rule, scenario).objective
        each = ", ".join(f"{cost:.3f}" for cost in costs)
        share = statistics.median(costs) / best
        print(f"{scenario}: PPO {each}; {rule} {best:.3f}; median {share:.3f} of it", flush=True)
