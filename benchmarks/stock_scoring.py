"""Scoring a stock MLP by suite 1's method, in calls that every release has."""

from collections.abc import Callable

import aoi_gym


def scorer(task_name: str) -> Callable[[], object]:
    """Its weights are random, but for a bias that makes it send as seldom as a trained one."""
    from stable_baselines3 import PPO

    task = aoi_gym.suite.TASKS[task_name]
    model = PPO("MlpPolicy", task.make_sb3_env(1), seed=0, device="cpu")
    model.policy.action_net.bias.data[1] = -2.5
    method = {"runs": task.method.runs, "slots": task.method.slots, "warmup": task.method.warmup}
    return lambda: aoi_gym.evaluate(aoi_gym.as_policy(model), task.scenario, **method)
