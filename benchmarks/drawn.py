"""Judges the learners on scenarios that are drawn from a seed, where nobody chose their defaults.

Usage: python benchmarks/drawn.py FOLDER [--seed N] [--level LEVEL ...] [--learner NAME ...]

The rule is the one that `train` compares with, which is tuned briefly.
The defaults were chosen on seeds 0 and 1, so report another. The same command resumes.
"""

import json
import math
import statistics
import time
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np
import torch
from stable_baselines3 import PPO

import aoi_gym
from aoi_gym import Scenario, agents, suite
from aoi_gym.model.levels import LEVELS
from aoi_gym.sweeps.challengers import best_rule

SCENARIOS, LEARNERS = 12, ("ours", "stock")
#: A third of a task's runs, after two or so of a user's stays. That gives a score within about 1%
#: at z = 1, and 4% at z = 2.
LEAST_RUNS, WARMUP_PER_USER = 8, 250


def drawn_scenarios(seed: int) -> list[Scenario]:
    rng = np.random.default_rng(seed)

    def scale(low: float, high: float) -> float:
        return float(f"{math.exp(rng.uniform(math.log(low), math.log(high))):.2g}")

    def sometimes(value: float, otherwise: float) -> float:
        return value if rng.random() < 0.5 else otherwise

    scenarios = []
    for _ in range(SCENARIOS):
        size, erasure = round(scale(4, 40)), sometimes(scale(0.05, 0.4), 0)
        scenario = Scenario(
            cluster_size=size,
            n_clusters=int(rng.integers(1, 4)),
            w=round(rng.uniform(0.5, 1), 1),
            z=int(rng.integers(1, 3)),
            erasure=erasure,
            burst=sometimes(scale(0.5, 0.9), 0) if erasure else 0,
            arrival=sometimes(scale(0.5 / size, 0.8), 1),
            churn=scale(1 / (300 * size), 1 / (50 * size)),
        )
        scenarios.append(scenario)
    return scenarios


def policy_of(entrant: str, task: suite.Task, seed: int, place: Path) -> tuple[str, Any]:
    """Its name, and the policy once it is tuned or trained."""
    if entrant == "rule":
        rule = best_rule(task.scenario, LEVELS[task.feedback])
        return rule.name, rule.policy
    if entrant == "ours":
        settings = {"feedback": task.feedback, "seed": seed, "resume": True}
        return entrant, agents.train(place, task.scenario, **settings)
    model = PPO("MlpPolicy", task.make_sb3_env(), seed=seed, **task.ppo_settings)
    return entrant, aoi_gym.as_policy(model.learn(task.ppo_steps))


def measured(entrant: str, scenario: Scenario, level: str, seed: int, folder: Path) -> Any:
    place = folder / level / f"{scenario.slug()}_{entrant}"
    file = place.with_name(f"{place.name}.json")
    if not file.exists():
        task, start = suite.task(scenario, level), time.process_time()
        name, policy = policy_of(entrant, task, seed, place)
        seconds = time.process_time() - start
        runs = max(task.method.runs // 6 * 2, LEAST_RUNS)
        method = replace(task.method, runs=runs, warmup=WARMUP_PER_USER * scenario.cluster_size)
        score = task.score(replace(task, method=method).evaluate(policy).objective)
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(json.dumps({"name": name, "score": score, "seconds": seconds}), "utf-8")
    return json.loads(file.read_text("utf-8"))


@click.command()
@click.argument("folder", type=Path)
@click.option("--seed", default=2, show_default=True, help="Of the scenarios and of training.")
@click.option("--level", "levels", multiple=True, type=click.Choice(["ack", "sense"]))
@click.option("--learner", "learners", multiple=True, type=click.Choice(LEARNERS))
def main(folder: Path, seed: int, levels: tuple[str, ...], learners: tuple[str, ...]) -> None:
    torch.set_num_threads(1)
    for level in levels or ("ack", "sense"):
        for learner in learners or LEARNERS:
            shares, times = [], []
            for scenario in drawn_scenarios(seed):
                rule, found = (
                    measured(x, scenario, level, seed, folder) for x in ("rule", learner)
                )
                shares.append(found["score"] / rule["score"])
                times.append(found["seconds"])
                outcome = f"{shares[-1]:.3f} of {rule['name']} in {times[-1]:.0f} s"
                print(f"{level}, {learner}, {scenario}: {outcome}", flush=True)
            print(
                f"{level}, {learner}: median {statistics.median(shares):.3f}, worst "
                f"{min(shares):.3f}; median {statistics.median(times):.0f} s, most {max(times):.0f}"
            )


if __name__ == "__main__":
    main()
