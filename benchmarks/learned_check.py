"""The shipped policies against the best rules, on seeds that training and selection never use.

Usage: python benchmarks/learned_check.py [range|grid|ack ...]
"""

import sys
from statistics import fmean

import numpy as np

from aoi_gym import Scenario, evaluate

PANELS = [(clusters, z) for clusters in (2, 4) for z in (1, 2)]
SEED = 1


def drawn_scenarios(count: int) -> list[Scenario]:
    """From the general policy's range, by a recipe of their own."""
    rng = np.random.default_rng(2030)
    return [
        Scenario(
            round(3 * (1000 / 3) ** rng.random()),
            int(rng.integers(1, 11)),
            round(rng.uniform(0.05, 1), 2),
            int(rng.integers(1, 5)),
            round(rng.choice([0, rng.uniform(0, 0.5)]), 2),
        )
        for _ in range(count)
    ]


def excesses(learned: str, rules: list[str], scenario: Scenario) -> list[float]:
    """How far the learned policy's F is above each rule's."""
    # Many short runs, since near-periodic users keep their phases. High moments need more gaps.
    slots = max(5000, 300 * scenario.cluster_size)
    runs = max(round(3e6 * scenario.z / slots / scenario.n_clusters**0.5), 16)
    ours, *theirs = (evaluate(name, scenario, runs, slots, SEED) for name in (learned, *rules))
    found = [ours.objective / each.objective - 1 for each in theirs]
    noise = ours.ci95[1] / ours.objective - 1
    shown = ", ".join(f"{x:+.2%} on {name}" for name, x in zip(rules, found, strict=True))
    notes = " ".join(f"({each.policy}: {each.note})" for each in (ours, *theirs) if each.note)
    print(f"{scenario}: {ours.ratio or np.nan:.4f} ±{noise:.2%}, {shown} {notes}", flush=True)
    return found


def compare(learned: str, rules: list[str], scenarios: list[Scenario]) -> None:
    columns = zip(*(excesses(learned, rules, each) for each in scenarios), strict=True)
    for rule, found in zip(rules, columns, strict=True):
        print(
            f"{learned} against {rule}: {fmean(found):+.2%} on average, "
            f"from {min(found):+.2%} to {max(found):+.2%}\n"
        )


CHECKS = {
    "range": ("ppo", ["wait-and-go", "jittered-frame"], drawn_scenarios(30)),
    "grid": (
        "ppo",
        ["wait-and-go", "jittered-frame"],
        [Scenario(7, clusters, w / 10, z) for clusters, z in PANELS for w in range(1, 11)],
    ),
    "ack": ("ppo-ack", ["slot-keeping"], [Scenario(7, clusters, 0.5, z) for clusters, z in PANELS]),
}

if __name__ == "__main__":
    for name in sys.argv[1:] or CHECKS:
        compare(*CHECKS[name])
