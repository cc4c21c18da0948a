"""How often a built-in policy is called not converged, with the default method.

Usage: python benchmarks/false_alarms.py [SEEDS]
"""

import sys
import warnings

import aoi_gym
from aoi_gym import Scenario

SCENARIOS = [
    Scenario(),
    Scenario(7, 4, 0.5, 2, 0.2),
    Scenario(20, 1, 0.8, arrival=0.04),
    Scenario(12, 1, 1, erasure=0.1, smallest=3, resize=0.001),
]

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # about networks that are left out
    seeds = range(int(sys.argv[1]) if sys.argv[1:] else 3)
    rows = [row for seed in seeds for row in aoi_gym.sweep(None, SCENARIOS, seed=seed, jobs=1)]
    flagged = [row for row in rows if not row["converged"]]
    for row in flagged:
        print(row["policy"], row["params"], row["cluster_size"], row["z"], row["seed"], row["note"])
    print(f"{len(flagged)} of {len(rows)} scores were flagged")
