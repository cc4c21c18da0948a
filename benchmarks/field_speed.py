"""How fast a rule is scored with each later scenario field on, as a share of the default speed."""

import functools

from rule_speed import backoff
from timing import best_seconds

from aoi_gym import Scenario, evaluate

FIELDS = [
    {},
    {"churn": 0.002},
    {"erasure": 0.2, "burst": 0.8},
    {"capacity": 2},
    {"price": 5},
    {"penalty": "log"},
    {"penalty": "exp:0.01"},
    {"penalty": "deadline:20"},
]

if __name__ == "__main__":
    scorers = [functools.partial(evaluate, backoff, Scenario(**fields)) for fields in FIELDS]
    usual, *others = best_seconds(*scorers, rounds=3)
    for fields, seconds in zip(FIELDS[1:], others, strict=True):
        print(f"{fields!s:<34} {usual / seconds:.2f}")
