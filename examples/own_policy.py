"""Two policies of your own. Takes the slots as an argument.

They also go straight into the table: aoi-gym bench -p examples/own_policy.py:Backoff -p analytic
"""

import sys

import numpy as np

import aoi_gym


class Ramp(aoi_gym.TablePolicy):
    """The longer a user has been silent, the likelier it is to transmit."""

    def table(self, scenario):
        return np.linspace(0, 0.8, 2 * scenario.cluster_size + 1) ** 3


class Backoff(aoi_gym.Policy):
    """Halve the chance after a failed attempt, and restore it after a delivery."""

    feedback = "ack"

    def reset(self, scenario, size, rng):
        self.chance = np.empty(size)

    def act(self, view, rng):
        usual = 1 / view.scenario.cluster_size
        failed = (view.since_attempt == 1) & (view.age > 1)
        self.chance[failed] = np.maximum(self.chance[failed] / 2, usual / 2)
        self.chance[view.fresh | (view.age == 1)] = usual
        return (view.age > view.scenario.cluster_size) & (rng.random(len(failed)) < self.chance)


if __name__ == "__main__":
    slots = int(sys.argv[1]) if len(sys.argv) > 1 else 100_000
    for policy in (Ramp(), Backoff(), "analytic"):
        result = aoi_gym.evaluate(policy, slots=slots)
        low, high = result.ci95
        print(f"{result.policy}: F = {result.objective:.3f} [{low:.3f}, {high:.3f}]")
