"""Each accelerator against the plain step, with the same policy. One stays only at three times."""

import copy
import functools

from timing import best_seconds

from aoi_gym import Scenario
from aoi_gym.policies.registry import find_policy
from aoi_gym.scoring.evaluation import Method

POLICIES = {
    7: [
        "analytic",
        "jittered-frame:length=14,window=0.75,drift=0.2",
        "threshold-aloha:threshold=12,p=0.25",
        "slot-keeping:period=15,leave=0.01",
        "ppo",
    ],
    50: [
        "analytic",
        "jittered-frame:length=90,window=0.75,drift=1",
        "threshold-aloha:threshold=100,p=0.04",
        "slot-keeping:period=110,leave=0.01",
        "ppo",
    ],
}

if __name__ == "__main__":
    for size, names in POLICIES.items():
        scenario, method = Scenario(size), Method(slots=700_000 // size)
        for name in names:
            fast = find_policy(name).plan(scenario).policy
            plain = copy.copy(fast)
            plain.accelerated_in = None
            quick, slow = best_seconds(
                *(functools.partial(method.simulate, each, scenario) for each in (fast, plain)),
                rounds=3,
            )
            print(
                f"N={size:<3} {name.partition(':')[0]:<16} {slow / quick:5.1f} times the plain step"
            )
