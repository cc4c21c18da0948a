"""Trains stable-baselines3's PPO on suite 2, with each task's own settings and nothing else.

Usage: python benchmarks/stock_ppo.py FOLDER [--open] [--task NAME ...] [--seed N ...]
           [--without AID]

The same command resumes. `aoi-gym suite -p FOLDER` scores the models.
"""

import json
import time
from dataclasses import replace
from pathlib import Path

import click
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback

import aoi_gym
from aoi_gym.model.levels import LEVELS
from aoi_gym.suite import VERSIONS, Task
from aoi_gym.suite.protocol import Version
from aoi_gym.support.checks import choice

#: By the suite's version and the level: training seeds that chose none of the settings.
SEEDS = {
    2: dict.fromkeys(LEVELS, (33, 34, 35)),
    "open": dict.fromkeys(("ack", "sense"), (61, 62, 63)),
}
#: The setting that takes each aid away. The team's reward is scaled, to give it a fair chance.
WITHOUT = {
    "reward": {"reward": "scaled"},
    "memory": {"observation": "basic"},
    "period": {"period": None},
    "starts": {"starts": "random"},
}
CURVE_POINTS, CURVE_SEED = 6, 1


class LearningCurve(BaseCallback):
    """Short scores along the way, on a seed that the suite does not use. They steer nothing."""

    def __init__(self, task: Task) -> None:
        super().__init__()
        self.task = replace(task, method=replace(task.method, runs=2, slots=task.method.slots // 4))
        self.points: list[dict[str, float]] = []
        self.seconds = 0.0

    def _on_rollout_start(self) -> None:
        if self.num_timesteps >= (len(self.points) + 1) * self.task.ppo_steps / CURVE_POINTS:
            self._on_training_end()

    def _on_training_end(self) -> None:
        start = time.process_time()
        result = self.task.evaluate(aoi_gym.as_policy(self.model), CURVE_SEED)
        self.points.append({"steps": self.num_timesteps, "objective": result.objective})
        self.seconds += time.process_time() - start

    def _on_step(self) -> bool:
        return True


def train(task: Task, seed: int, folder: Path, **settings: object) -> None:
    model_file = folder / task.name / f"seed{seed}.zip"
    if model_file.exists():
        return
    env, curve = task.make_sb3_env(**settings), LearningCurve(task)
    model = PPO("MlpPolicy", env, seed=seed, **task.ppo_settings)
    start = time.process_time()
    model.learn(task.ppo_steps, curve)
    seconds = time.process_time() - start - curve.seconds
    model_file.parent.mkdir(parents=True, exist_ok=True)
    record = {"steps": model.num_timesteps, "seconds": seconds, "curve": curve.points}
    model_file.with_name(f"seed{seed}_curve.json").write_text(json.dumps(record), "utf-8")
    model.save(model_file)
    scores = " ".join(f"{task.score(point['objective']):.3f}" for point in curve.points)
    print(f"{task.name} seed {seed}, {seconds:.0f} s: {scores}", flush=True)


def train_all(
    folder: Path,
    version: Version,
    names: tuple[str, ...] = (),
    seeds: tuple[int, ...] = (),
    without: str = "",
) -> None:
    torch.set_num_threads(1)
    tasks = {name: task for name, task in VERSIONS[version].items() if not task.is_held_out}
    for name in names or tasks:
        task = tasks[choice("task", name, tuple(tasks))]
        for seed in seeds or SEEDS[version][task.feedback]:
            train(task, seed, folder, **WITHOUT.get(without, {}))


@click.command()
@click.argument("folder", type=Path)
@click.option("--open", "is_open", is_flag=True, help="The open track, in place of suite 2.")
@click.option("--task", "names", multiple=True)
@click.option("--seed", "seeds", multiple=True, type=int)
@click.option("--without", type=click.Choice(list(WITHOUT)))
def main(
    folder: Path, is_open: bool, names: tuple[str, ...], seeds: tuple[int, ...], without: str
) -> None:
    train_all(folder, "open" if is_open else 2, names, seeds, without)


if __name__ == "__main__":
    main()
