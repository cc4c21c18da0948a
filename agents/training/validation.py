"""Long-run F of a checkpoint, on a random stream that neither training nor scoring uses."""

import math

from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.training.settings import starting_chance
from aoi_gym.policies.protocol import CompiledPolicy
from aoi_gym.scoring.convergence import recovers_from_jam, why_not_converged
from aoi_gym.scoring.simulation import simulate
from aoi_gym.seeds import Stream

_COMPILED_USER_SLOTS = 100_000_000
_MORE_RUNS_WITH_HISTORY = 8


def validate(policy: LearnedPolicy, seed: int, effort: int = 1) -> tuple[float, bool]:
    """F, and whether the policy may be chosen: it converges, and it gets out of a jam."""
    scenario = policy.scenario
    plan = policy.plan(scenario)
    if plan.exact is not None:
        return plan.exact, math.isfinite(plan.exact)
    shortest = round(100 / starting_chance(scenario))
    # Many runs, because a near-periodic policy keeps its starting phases for long.
    runs = min(max(1024 // scenario.n_users, 2), 64)
    if isinstance(plan.policy, CompiledPolicy):
        slots = max(effort * _COMPILED_USER_SLOTS // (runs * scenario.n_users), shortest)
    elif policy.feedback == "none":
        runs, slots = runs * effort * _MORE_RUNS_WITH_HISTORY, shortest
    else:  # with feedback, it takes long runs to meet a rare jam
        slots = effort * shortest
    stream = Stream.VALIDATION
    found = simulate(plan.policy, scenario, runs, slots, seed + effort, stream)
    objective = float(found.costs(scenario).mean())
    usable = not why_not_converged(found, scenario) and recovers_from_jam(
        plan.policy, scenario, objective, 2 * shortest, seed, stream
    )
    return objective, usable
