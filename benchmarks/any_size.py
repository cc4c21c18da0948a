"""The shipped networks for any size, at fixed sizes, against the best rule that is told the size.

Usage: python benchmarks/any_size.py [RUN RUN ...]

With the folders of training runs on `sense/shifting`, it mixes each pair of those instead.
"""

import itertools
import sys
from dataclasses import replace

from aoi_gym import Scenario, evaluate, mix, suite
from aoi_gym.agents import load_policy
from aoi_gym.agents.shipped import open_file
from aoi_gym.model.levels import LEVELS
from aoi_gym.sweeps.challengers import best_rule

#: The channels of the open track's `shifting` and `paper`, each with its sizes.
CHANNELS = [
    (Scenario(n_clusters=1, w=1, erasure=0.05), (4, 10, 20, 32)),
    (Scenario(), (3, 7, 14, 28)),
]
RUNS, SLOTS, WARMUP = 32, 10_000, 10_000


def share_of_told_rule(level: str, scenario: Scenario) -> str:
    rule = best_rule(scenario, LEVELS[level])
    network = load_policy(open_file(f"ppo-{level}", scenario))
    told, untold = (
        evaluate(policy, scenario, RUNS, SLOTS, warmup=WARMUP) for policy in (rule.policy, network)
    )
    share = f"{told.objective / untold.objective:.2f} of {rule.name}"
    return share if untold.converged else f"{share} ({untold.note})"


def score_at_each_size() -> None:
    for level, (channel, sizes) in itertools.product(("sense", "ack"), CHANNELS):
        steady = [replace(channel, cluster_size=size) for size in sizes]
        # Suite 2's churn, at the two middle sizes.
        churning = [
            replace(channel, cluster_size=size, churn=1 / (100 * size)) for size in sizes[1:3]
        ]
        for scenario in steady + churning:
            print(f"{level}, {scenario}: {share_of_told_rule(level, scenario)}", flush=True)


def mix_each_pair(folders: list[str]) -> None:
    task = suite.task("sense/shifting", version="open")
    task = replace(task, method=replace(task.method, runs=RUNS))
    policies = {folder: load_policy(folder) for folder in folders}
    alone = {folder: task.evaluate(policy).objective for folder, policy in policies.items()}
    for one, other in itertools.combinations(folders, 2):
        mixed = task.evaluate(mix((policies[one], 0.5), (policies[other], 0.5))).objective
        loss = 1 - (alone[one] + alone[other]) / 2 / mixed
        print(f"{one} ({alone[one]:.2f}) with {other} ({alone[other]:.2f}): loses {loss:.1%}")


if __name__ == "__main__":
    if sys.argv[1:]:
        mix_each_pair(sys.argv[1:])
    else:
        score_at_each_size()
