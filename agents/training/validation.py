"""Long-run F of a checkpoint, on a random stream that neither training nor scoring uses."""

import math

from aoi_gym.agents.kinds import starting_chance
from aoi_gym.agents.playing import CentralNetwork, UserNetwork
from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.scoring.convergence import recovers_from_jam, why_not_converged
from aoi_gym.scoring.simulation import simulate, usual_timescale
from aoi_gym.seeds import Stream

_TABLE_USER_SLOTS, _NETWORK_USER_SLOTS = 50_000_000, 4_000_000


def validate(policy: LearnedPolicy, seed: int, effort: int = 1) -> tuple[float, bool]:
    """F, and whether the policy may be chosen: it converges, and it gets out of a jam."""
    scenario = policy.scenario
    plan = policy.plan(scenario)
    if plan.exact is not None:
        return plan.exact, math.isfinite(plan.exact)
    shortest = round(max(100 / starting_chance(scenario), 40 * usual_timescale(scenario)))
    # Many runs, because a near-periodic policy keeps its starting phases for long.
    runs = min(max(1024 // scenario.n_users, 2), 64)
    is_network = isinstance(plan.policy, UserNetwork | CentralNetwork)
    # No longer than the training so far deserves.
    budget = min(
        _NETWORK_USER_SLOTS if is_network else _TABLE_USER_SLOTS, 50 * policy.origin.get("steps", 0)
    )
    slots = max(effort * budget // (runs * scenario.n_users), shortest)
    stream = Stream.VALIDATION
    found = simulate(plan.policy, scenario, runs, slots, seed + effort, stream)
    objective = float(found.costs(scenario).mean())
    usable = not why_not_converged(found, scenario, plan) and recovers_from_jam(
        plan.policy, scenario, objective, 2 * shortest, seed, stream
    )
    return objective, usable
