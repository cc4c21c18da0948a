"""How often a sound built-in policy is called not converged, with the default method."""

import sys

from aoi_gym import InputError, Scenario
from aoi_gym.policies.registry import READY_POLICIES, find_policy
from aoi_gym.scoring.evaluation import Method, score, settle

SCENARIOS = [Scenario(), Scenario(7, 4, 0.5, 2, 0.2), Scenario(20, 1, 0.8, arrival=0.04)]

if __name__ == "__main__":
    seeds, scored, alarms = int(sys.argv[1]) if sys.argv[1:] else 10, 0, 0
    for scenario in SCENARIOS:
        for name in READY_POLICIES:
            try:
                plan = settle(find_policy(name), scenario, Method())
            except InputError:  # it does not exist in this scenario
                continue
            for method in (Method(seed=seed) for seed in range(seeds)):
                result = score(name, plan, scenario, method, method.simulate(plan.policy, scenario))
                scored, alarms = scored + 1, alarms + (not result.converged)
                if not result.converged:
                    print(f"{name} at {scenario}, seed {method.seed}: {result.note}", flush=True)
    print(f"{alarms} of {scored} scores were flagged")
