"""What suite 2's winners score when N is wrong, or when their neighbours differ.

Each is settled for its `paper` task, which has seven users in a cluster. The scores are against the
lower bound of the network that it then plays in.
"""

from dataclasses import replace

import aoi_gym
from aoi_gym import assuming, mix

TASK = aoi_gym.suite.task("ack/paper")
TOLD, RUNS = TASK.scenario, 32
#: Each winner, and the other one of its level.
PAIRS = [("sticky-slot", "ppo-ack"), ("zero-collision", "ppo-sense")]


def score(policy: object, size: int = TOLD.cluster_size) -> str:
    scenario = replace(TOLD, cluster_size=size)
    task = replace(TASK, scenario=scenario, method=replace(TASK.method, runs=RUNS))
    return f"{task.score(task.evaluate(policy).objective):.3f}"


if __name__ == "__main__":
    print("| policy | 7 users | 5 users | 10 users | 2 of 7 run `backoff` | 3 of 7 run its rival |")
    for name, rival in [*PAIRS, *(pair[::-1] for pair in PAIRS), ("backoff", None)]:
        cells = [score(name), *(score(assuming(name, TOLD), size) for size in (5, 10))]
        if rival:
            cells += [score(mix((name, 5), ("backoff", 2))), score(mix((name, 4), (rival, 3)))]
        print(f"| `{name}` |", " | ".join(cells), "|", flush=True)
