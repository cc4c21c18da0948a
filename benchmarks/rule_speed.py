"""One rule, compiled and as a Python `Policy`, with the default method on one core."""

from typing import Any
from unittest import mock

import numpy as np
from timing import best_seconds

import aoi_gym
from aoi_gym.rules.rule import Rule

SLOTS = 100_000


@aoi_gym.rule(feedback="ack", memory=1)
def backoff(user: Any, first: float = 0.15) -> float:
    if user.fresh or user.delivered:
        user.memory[0] = first
    elif user.since_attempt == 1:
        user.memory[0] = max(user.memory[0] / 2, 0.05)
    return user.memory[0]


class Backoff(aoi_gym.Policy):
    feedback = "ack"

    def reset(self, scenario: aoi_gym.Scenario, size: int, rng: np.random.Generator) -> None:
        self.probability = np.empty(size)

    def act(self, view: aoi_gym.View, rng: np.random.Generator) -> np.ndarray:
        failed = view.since_attempt == 1
        self.probability[failed] = np.maximum(self.probability[failed] / 2, 0.05)
        self.probability[view.fresh | view.delivered] = 0.15
        return rng.random(len(failed)) < self.probability


def without_comparing() -> None:
    with mock.patch.object(Rule, "_comparison", return_value=None):
        aoi_gym.evaluate(backoff)


if __name__ == "__main__":
    found = {}
    compiled, stepped = best_seconds(
        lambda: found.update(rule=aoi_gym.evaluate(backoff, slots=SLOTS).objective),
        lambda: found.update(policy=aoi_gym.evaluate(Backoff(), slots=SLOTS).objective),
        rounds=2,
    )
    print(
        f"rule {10 * SLOTS / compiled / 1e6:.2f}M slots/s, {stepped / compiled:.1f} times "
        f"the Policy (F {found['rule']:.2f} and {found['policy']:.2f})"
    )
    checked, unchecked = best_seconds(
        lambda: aoi_gym.evaluate(backoff), without_comparing, rounds=15
    )
    print(f"comparing it with its Python adds {checked / unchecked - 1:.0%}")
