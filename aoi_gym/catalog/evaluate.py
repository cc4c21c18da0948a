"""`evaluate`: the one metric, for every policy."""

from aoi_gym.catalog.names import PolicyLike, find_policy
from aoi_gym.model.scenario import Scenario, checked_scenario
from aoi_gym.scoring.method import Method
from aoi_gym.scoring.result import Result


def evaluate(
    policy: PolicyLike,
    scenario: Scenario | None = None,
    runs: int | None = None,
    slots: int | None = None,
    seed: int = 0,
    *,
    warmup: int | None = None,
    age_limit: int | None = None,
    trust: bool = False,
) -> Result:
    """Estimate a policy's long-run cost F, with a 95% interval.

    Args:
        policy: A name such as "aloha:p=0.1", a rule, a `Policy`, or a training run's folder.
        scenario: The network and its cost. By default it is the paper's.
        runs: The number of independent runs. More of them narrow the interval.
        slots: The slots that each run measures. By default there are 100 runs of 10,000,
            and fewer, longer ones for a large N or a policy that is slow to settle.
        seed: The same seed gives the same result.
        warmup: The slots that each run discards first. By default it suits the policy and N.
        age_limit: The result tells how often an age exceeds this. By default it is 5N.
        trust: True lets a saved model load code of its own, which can do anything.

    Returns:
        The result. Its `objective` is F, and lower is better.

    Raises:
        InputError: If an argument cannot be used, or the policy is unknown or does not fit.

    Examples:
        >>> import aoi_gym
        >>> result = aoi_gym.evaluate("analytic", aoi_gym.Scenario(cluster_size=7))
        >>> round(result.objective), round(result.exact, 2)
        (11, 11.08)
    """
    method, scenario = Method(runs, slots, seed, warmup, age_limit), checked_scenario(scenario)
    return method.evaluate(find_policy(policy, trust), scenario)
