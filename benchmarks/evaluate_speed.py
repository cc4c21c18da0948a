"""`evaluate("analytic")` against a plain slot-by-slot Numba loop, both on one core."""

import numba
import numpy as np
from timing import best_seconds

import aoi_gym

RUNS = 10


@numba.njit
def plain_loop(size: int, clusters: int, r: float, s: float, w: float, z: int, slots: int) -> float:
    """One draw for each user and slot. It computes F and nothing else."""
    sending = np.zeros((clusters, size), dtype=np.bool_)
    ages = np.ones((clusters, size), dtype=np.int64)
    passive, total = 1, 0.0
    for _ in range(slots):
        anyone, active = False, 0.0
        for cluster in range(clusters):
            senders = 0
            for user in range(size):
                probability = 1 - s if sending[cluster, user] else r
                sending[cluster, user] = np.random.random() < probability  # noqa: NPY002
                senders += sending[cluster, user]
            anyone |= senders > 0
            for user in range(size):
                delivered = senders == 1 and sending[cluster, user]
                ages[cluster, user] = 1 if delivered else ages[cluster, user] + 1
                active += float(ages[cluster, user]) ** z
        passive = passive + 1 if anyone else 1
        total += w * active / (clusters * size) + (1 - w) * float(passive) ** z
    return total / slots


def compare(scenario: aoi_gym.Scenario, slots: int) -> None:
    chain = aoi_gym.theory.paper_optimum(scenario)
    shape, cost = (scenario.cluster_size, scenario.n_clusters), (scenario.w, scenario.z)
    found = {}
    plain, ours = best_seconds(
        lambda: found.update(plain=plain_loop(*shape, chain.r, chain.s, *cost, 1_000_000)),
        lambda: found.update(ours=aoi_gym.evaluate("analytic", scenario, RUNS, slots).objective),
    )
    plain_rate, rate = 1_000_000 / plain, RUNS * slots / ours
    print(
        f"{scenario}, {RUNS} runs of {slots:>9,}: {rate / 1e6:5.0f}M slots/s against "
        f"{plain_rate / 1e6:4.1f}M, {rate / plain_rate:5.1f} times "
        f"(F {found['ours']:.2f} and {found['plain']:.2f})"
    )


if __name__ == "__main__":
    compare(aoi_gym.Scenario(), 100_000)
    compare(aoi_gym.Scenario(), 1_000_000)
    compare(aoi_gym.Scenario(cluster_size=50), 1_000_000)
