"""Whether a suite 2 score can be believed: ten scoring seeds against a run twenty times as large.

Usage: python benchmarks/seed_check.py TASK POLICY ...
"""

import sys
from dataclasses import replace

from aoi_gym.suite import VERSIONS, Task

SEEDS, MORE_RUNS = 10, 20


def check(task: Task, policy: str) -> None:
    results = [task.evaluate(policy, seed) for seed in range(SEEDS)]
    larger = replace(task, method=replace(task.method, runs=MORE_RUNS * task.method.runs))
    truth = larger.evaluate(policy, SEEDS).objective
    scores = [task.score(result.objective) for result in results]
    covering = sum(result.ci95[0] <= truth <= result.ci95[1] for result in results)
    print(
        f"{policy}: {min(scores):.4f} to {max(scores):.4f}.",
        f"{covering} of {SEEDS} intervals hold the large run's {task.score(truth):.4f}.",
        flush=True,
    )


if __name__ == "__main__":
    for name in sys.argv[2:]:
        check(VERSIONS[2][sys.argv[1]], name)
