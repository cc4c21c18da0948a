"""How often the default 95% interval holds the true F, over many seeds.

Usage: python benchmarks/interval_coverage.py [SEEDS [PART OF A CELL'S NAME ...]]

Where theory gives no F, the mean over all the seeds stands for it. A result that has not converged
gives no interval, and is counted apart.
"""

import sys
from statistics import fmean

import aoi_gym
from aoi_gym import Scenario

STICKY, THRESHOLD = "sticky-slot:period=15,patience=2", "threshold-aloha:threshold=16,p=0.25"
CELLS = [
    *(("analytic", Scenario(z=z)) for z in (1, 2, 4, 6, 8)),
    *(("aloha", Scenario(4, 1, w=1, z=z)) for z in (3, 7)),
    ("analytic", Scenario(50, 2, z=2)),
    *(("aloha", Scenario(penalty=each)) for each in ("log", "exp:0.01", "deadline:60")),
    ("aloha", Scenario(erasure=0.3, burst=0.95, z=2)),
    ("aloha", Scenario(arrival=0.02, churn=0.002)),
    ("aloha:p=0.08", Scenario(16, 1, w=1, smallest=2)),
    ("aloha:p=0.08", Scenario(16, 1, w=1, smallest=2, resize=0.0005)),
    (THRESHOLD, Scenario(z=4)),
    (STICKY, Scenario()),
    (STICKY, Scenario(z=2, churn=0.0014)),
    ("jittered-frame:length=12,window=0.7,drift=0.15", Scenario()),
]

if __name__ == "__main__":
    seeds = int(sys.argv[1]) if sys.argv[1:] else 300
    for policy, scenario in CELLS:
        if any(part in f"{policy} {scenario}" for part in sys.argv[2:] or [""]):
            results = [aoi_gym.evaluate(policy, scenario, seed=seed) for seed in range(seeds)]
            true = results[0].exact or fmean(each.objective for each in results)
            held = [x.ci95[0] <= true <= x.ci95[1] for x in results if x.converged]
            share = f"{fmean(held):.1%}" if held else "-"
            print(f"{policy} at {scenario}: {share} of {len(held)} intervals", flush=True)
