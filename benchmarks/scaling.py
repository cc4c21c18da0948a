"""How time and memory grow with the work, and what a second job gains. Needs Linux or macOS."""

import subprocess
import sys
import timeit
from functools import partial

from timing import best_seconds

import aoi_gym

PEAK_MEMORY = """
import resource, sys, aoi_gym
size, clusters, slots = map(int, sys.argv[1:])
assert aoi_gym.evaluate("analytic", aoi_gym.Scenario(size, clusters), slots=slots).converged
per_megabyte = 2**20 if sys.platform == "darwin" else 2**10
print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / per_megabyte)
"""


def scorer(size: int, clusters: int, slots: int) -> partial[aoi_gym.Result]:
    return partial(aoi_gym.evaluate, "analytic", aoi_gym.Scenario(size, clusters), slots=slots)


def time_growth() -> None:
    base = (70, 4, 200_000)
    larger = {
        "users": (700, 4, 200_000),
        "clusters": (70, 40, 200_000),
        "slots": (70, 4, 2_000_000),
    }
    scorers = [scorer(*work) for work in (base, *larger.values())]
    first, *others = best_seconds(*scorers, rounds=15)
    first_warmup, *warmups = (score().warmup for score in scorers)
    for name, seconds, warmup in zip(larger, others, warmups, strict=True):
        growth = f"{seconds / first:.1f} times the time"
        print(f"10 times the {name}: {growth} (warm-up {warmup:,} against {first_warmup:,})")


def large_networks() -> None:
    """With each later field: making an environment, and a score's time for each user and slot."""
    later = {"churn": 1e-4, "burst": 0.5, "capacity": 3, "price": 5, "penalty": "log"}
    slots = 2000
    for size in (8, 1000, 10_000):  # the first only compiles
        for name, value in later.items():
            fields = {"cluster_size": size, "erasure": 0.1, name: value}
            make = partial(aoi_gym.vector_env, 1, reward="scaled", **fields)
            scenario = aoi_gym.Scenario(**fields, w=0.6)  # so that its ratio is not known yet
            score = partial(aoi_gym.evaluate, "aloha", scenario, 1, slots, warmup=0)
            making, scoring = (timeit.timeit(work, number=1) for work in (make, score))
            if size > 8:
                each = 1e9 * scoring / (scenario.n_users * slots)
                print(
                    f"N={size:,}, {name}: made in {making:.2f} s, scored in {scoring:.2f} s", end=""
                )
                print(f" ({each:.0f} ns for each user and slot)")


def memory() -> None:
    for work in ((7, 2, 100_000), (7, 2, 100_000_000), (10_000, 1, 100_000), (100, 100, 100_000)):
        command = [sys.executable, "-c", PEAK_MEMORY, *map(str, work)]
        megabytes = float(subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout)
        print("N={:,}, C={}, {:,} slots: peak".format(*work), f"{megabytes:.0f} MB")


def two_jobs() -> None:
    def sweep(jobs: int) -> None:
        aoi_gym.sweep(["analytic", "ata"], cluster_size=range(5, 45), slots=10_000_000, jobs=jobs)

    one, two = best_seconds(partial(sweep, 1), partial(sweep, 2), rounds=1)
    print(f"80 cells: {one:.1f} s on one job, {two:.1f} s on two, {one / two:.2f} times as fast")


if __name__ == "__main__":
    memory()  # first: a child starts from the peak that its parent has reached
    time_growth()
    large_networks()
    two_jobs()
