"""What an observation gives away: the best policy of a bias and up to three weights, untrained.

Usage: python benchmarks/few_weights.py FOLDER [TASK ...]

It searches each task that has feedback, on the observation without hints, and saves the winner as
FOLDER/LEVEL/SCENARIO/seed0/policy.npz. `aoi-gym suite -p FOLDER/2` then scores those.
"""

import itertools
import sys
from pathlib import Path

import numpy as np
import torch

import aoi_gym
from aoi_gym.model.randomness import Stream
from aoi_gym.model.timescales import user_unit
from aoi_gym.networks.mlp import Mlp
from aoi_gym.networks.user_network import UserNetwork
from aoi_gym.scoring.simulation import every_other, simulate

MOST_WEIGHTS, KEPT = 3, 3
FIRST_WEIGHTS = (-6, -2, 3)
#: The weight of the constant input.
BIAS = "bias"


class Search:
    """Tries every pair of features, adds the third that helps most, and adjusts every number."""

    def __init__(self, task: aoi_gym.suite.Task) -> None:
        self.task, self.env = task, task.vector_env(1, period=None, hints=False)
        self.names, self.shown = self.env.feature_names, self.env.simulator.shown

    def best(self) -> dict[str, float]:
        # A mark may be of no use until a second feature joins it, so each gets that chance.
        first = [{BIAS: bias, name: 7} for name in self.names for bias in (-3, -5.5)]
        leaders: list[dict[str, float]] = first
        for _ in range(MOST_WEIGHTS - 1):
            added = itertools.product(leaders, self.names, FIRST_WEIGHTS)
            rivals = [old | {name: weight} for old, name, weight in added if name not in old]
            promising = sorted(rivals, key=self.cost)[: 12 * KEPT]
            by_features = {}
            for weights in sorted(promising, key=lambda each: self.cost(each, effort=3)):
                by_features.setdefault(frozenset(weights), weights)
            leaders = list(map(self.adjusted, list(by_features.values())[:KEPT]))
        # Keeping a slot settles slowly, so short trials pass it over.
        marks = [name for name in self.names if name.startswith("at_")]
        keepers = [self.adjusted({BIAS: -5.5, "outcome0": -2.5, mark: 7}) for mark in marks]
        keeper = min(keepers, key=lambda weights: self.cost(weights, effort=12))
        added = [keeper | {name: x} for name in self.names if name not in keeper for x in (-1, 1)]
        leaders += [keeper, self.adjusted(min(added, key=lambda each: self.cost(each, effort=3)))]
        return min(leaders, key=lambda weights: self.cost(weights, effort=12))

    def adjusted(self, weights: dict[str, float]) -> dict[str, float]:
        least = self.cost(weights, effort=3)
        for factor in (1.6, 1.6, 1.25, 1.25, 1.1):
            # Moving all at once makes a decision surer, and keeps it where it is.
            for moved, power in itertools.product([*([x] for x in weights), weights], (1, -1)):
                rival = weights | {name: round(weights[name] * factor**power, 2) for name in moved}
                if (cost := self.cost(rival, effort=3)) < least:
                    weights, least = rival, cost
        return weights

    def cost(self, weights: dict[str, float], effort: int = 1) -> float:
        scenario = self.task.scenario
        layer = self.column(weights)[:, None], np.float32([weights[BIAS]])
        policy = UserNetwork(Mlp([layer]), self.shown.features(scenario), self.shown)
        runs, slots = effort * (8 if scenario.smallest else 2), 40 * max(user_unit(scenario), 25)
        slots *= min(effort, 3) if scenario.smallest else 1  # its jams are slow to show
        found = simulate(policy, scenario, runs, slots, 0, Stream.TUNING, slots, every_other(runs))
        return float(found.costs(scenario).mean())

    def column(self, weights: dict[str, float]) -> np.ndarray:
        return np.float32([weights.get(name, 0) for name in self.names])

    def as_policy(self, weights: dict[str, float]) -> aoi_gym.Policy:
        layer = torch.nn.Linear(len(self.names), 1)
        layer.weight.data[:], layer.bias.data[:] = torch.tensor(self.column(weights)), weights[BIAS]
        return aoi_gym.as_policy(layer, env=self.env, output="logits")


def search_all(folder: Path, names: list[str]) -> None:
    for version, tasks in aoi_gym.suite.VERSIONS.items():
        for task in tasks.values():
            file = folder / str(version) / task.name / "seed0/policy.npz"
            is_wanted = task.feedback in ("ack", "sense") and task.name in (names or tasks)
            if is_wanted and not (task.is_held_out or file.exists()):
                search = Search(task)
                policy = search.as_policy(weights := search.best())
                aoi_gym.agents.save_policy(policy, file)
                score = task.score(task.evaluate(policy, seed=1).objective)
                print(f"{version} {task.name}: {score:.3f} with {weights}", flush=True)


if __name__ == "__main__":
    search_all(Path(sys.argv[1]), sys.argv[2:])
