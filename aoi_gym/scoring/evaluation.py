"""`evaluate`: the one metric, for every policy."""

import math
from dataclasses import dataclass

from scipy.special import stdtrit

from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.policies.dry_run import vetted, why_not_repeatable
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.registry import NamedPolicy, PolicyLike, find_policy
from aoi_gym.scoring.convergence import why_not_converged
from aoi_gym.scoring.measurement import Measurement
from aoi_gym.scoring.reference import ratio_to_analytic, why_no_ratio
from aoi_gym.scoring.result import Result
from aoi_gym.scoring.simulation import scored_warmup, simulate
from aoi_gym.scoring.statistics import statistics
from aoi_gym.support.arrays import Floats
from aoi_gym.support.checks import seed_value, whole
from aoi_gym.support.seeds import Stream
from aoi_gym.support.version import VERSION
from aoi_gym.theory.bound import lower_bound

MAX_RUNS = 10_000
MAX_SLOTS = 10**9
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class Method:
    """How policies are scored."""

    runs: int = 10
    slots: int = 100_000
    seed: int = 0
    warmup: int | None = None
    age_limit: int | None = None

    def __post_init__(self) -> None:
        checked = {
            "runs": whole("runs", self.runs, 1, MAX_RUNS),
            "slots": whole("slots", self.slots, 1, MAX_SLOTS),
            "seed": seed_value(self.seed),
        }
        for name, least in (("warmup", 0), ("age_limit", 1)):
            if getattr(self, name) is not None:
                checked[name] = whole(name, getattr(self, name), least, MAX_SLOTS)
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def simulate(self, policy: Policy, scenario: Scenario) -> Measurement:
        return simulate(
            policy, scenario, self.runs, self.slots, self.seed, Stream.SCORING, self.warmup
        )

    def caveat(self, policy: Policy) -> str:
        """What a result by this method must say of a settled policy."""
        return ""


def evaluate(
    policy: PolicyLike,
    scenario: Scenario | None = None,
    runs: int = 10,
    slots: int = 100_000,
    seed: int = 0,
    *,
    warmup: int | None = None,
    age_limit: int | None = None,
    trust: bool = False,
) -> Result:
    """Score a policy: estimate its long-run cost F, with a 95% interval.

    Args:
        policy: A name such as "aloha:p=0.1", a rule, a `Policy`, or a training run's folder.
        scenario: The network and its cost. By default it is the paper's.
        runs: The number of independent runs. More of them narrow the interval.
        slots: The slots that each run measures.
        seed: The same seed gives the same result.
        warmup: The slots that each run discards first. By default it suits the policy and N.
        age_limit: The result tells how often an age exceeds this. By default it is 5N.
        trust: True lets a saved model load code of its own, which can do anything.

    Returns:
        The score. Its `objective` is F, and lower is better.

    Raises:
        InputError: If an argument cannot be used, or the policy is unknown or does not fit.

    Examples:
        >>> import aoi_gym
        >>> result = aoi_gym.evaluate("analytic", aoi_gym.Scenario(cluster_size=7))
        >>> round(result.objective), round(result.exact, 2)
        (11, 11.08)
    """
    method, scenario = Method(runs, slots, seed, warmup, age_limit), checked_scenario(scenario)
    return evaluate_by(method, find_policy(policy, trust), scenario)


def evaluate_by(method: Method, named: NamedPolicy, scenario: Scenario) -> Result:
    plan = settle(named, scenario, method)
    return score(named.name, plan, scenario, method, method.simulate(plan.policy, scenario))


def settle(named: NamedPolicy, scenario: Scenario, method: Method) -> Plan:
    """The policy's plan, with what a dry run shows of a policy that we do not know."""
    token = scored_warmup.set(method.warmup)
    try:
        plan = named.plan(scenario)
    finally:
        scored_warmup.reset(token)
    if named.is_built_in:
        return plan
    return vetted(plan.noting(why_not_repeatable(plan.policy, scenario)), scenario)


def score(
    name: str, plan: Plan, scenario: Scenario, method: Method, measurement: Measurement
) -> Result:
    costs, active_costs, passive_costs = measurement.cost_parts(scenario)
    objective, margin = float(costs.mean()), _margin(costs)
    problem = why_not_converged(measurement, scenario, plan) or _conflict(
        plan.exact, objective, margin
    )
    notes = [problem or why_no_ratio(scenario), plan.note, method.caveat(plan.policy)]
    if objective == 0 and not problem:
        notes.insert(0, "F is 0, as no slot had any cost")
    age_limit = method.age_limit or 5 * scenario.cluster_size
    return Result(
        policy=name,
        params=plan.params or {},
        feedback=plan.policy.feedback,
        **vars(scenario),
        objective=objective,
        ci95=(objective - margin, objective + margin),
        run_objectives=costs.tolist(),
        exact=None if plan.exact == math.inf else plan.exact,
        converged=not problem,
        ratio=None if problem else ratio_to_analytic(scenario, objective),
        lower_bound=lower_bound(scenario),
        note="; ".join(filter(None, notes)),
        active=float(active_costs.mean()),
        passive=float(passive_costs.mean()),
        **statistics(plan.policy, scenario, measurement, age_limit),
        runs=method.runs,
        slots=method.slots,
        warmup=measurement.warmup,
        seed=method.seed,
        package_version=VERSION,
        policy_file=plan.file,
    )


def _margin(costs: Floats) -> float:
    """Half of Student's 95% interval. One run gives no interval."""
    if len(costs) < 2:
        return math.inf
    return float(stdtrit(len(costs) - 1, 0.975) * costs.std(ddof=1) / math.sqrt(len(costs)))


def _conflict(exact: float | None, objective: float, margin: float) -> str:
    """Theory can see events that were too rare to show up in the runs."""
    if exact is not None and abs(exact - objective) > 5 * margin + 0.1 * objective + _NEGLIGIBLE:
        return "the exact F rests on events too rare for these runs"
    return ""
