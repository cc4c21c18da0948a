"""A rule's speed with each later field on, and in a mix, as a share of its default speed."""

import functools

from rule_speed import backoff
from timing import best_seconds

from aoi_gym import Scenario, evaluate, mix

FIELDS = [
    {},
    {"churn": 0.002},
    {"erasure": 0.2, "burst": 0.8},
    {"capacity": 2},
    {"price": 5},
    {"penalty": "log"},
    {"penalty": "exp:0.01"},
    {"penalty": "deadline:20"},
    {"smallest": 2, "resize": 0.0005},
]

if __name__ == "__main__":
    scorers = [functools.partial(evaluate, backoff, Scenario(**fields)) for fields in FIELDS]
    usual, *others = best_seconds(*scorers, rounds=3)
    for fields, seconds in zip(FIELDS[1:], others, strict=True):
        print(f"{fields!s:<34} {usual / seconds:.2f}")
    for name, policy in (("a rule", backoff), ("a network", "ppo-ack")):
        both = (policy, mix((policy, 3), (policy, 4)))
        alone, mixed = best_seconds(*(functools.partial(evaluate, each) for each in both), rounds=3)
        print(f"{name}, in a mix with itself: {alone / mixed:.2f}")
