"""What `aoi-gym train` says of a finished run."""

from pathlib import Path
from typing import TYPE_CHECKING

from aoi_gym.cli import terminal

if TYPE_CHECKING:
    from aoi_gym.agents.policy_file import LearnedPolicy

#: Below this share of the best rule's score, a run is called weak.
_WEAK = 0.9


def print_outcome(folder: Path, policy: "LearnedPolicy", compare: bool) -> None:
    from aoi_gym.scoring.reference import ratio_to_analytic

    objective = policy.origin["validation_objective"]
    if policy.config.scenarios.ranges:
        print(f"{folder}: F is {objective:.3f} times analytic across validation scenarios")
        return
    ratio = ratio_to_analytic(policy.scenario, objective)
    beside = "" if ratio is None else f", {ratio:.3f} times analytic"
    print(f"{folder}: F = {objective:.5g} on validation seeds{beside}", flush=True)
    if compare and policy.kind != "markov" and policy.scenario.w > 0:
        _print_beside_best_rule(policy)


def _print_beside_best_rule(policy: "LearnedPolicy") -> None:
    from aoi_gym import suite
    from aoi_gym.suite.tasks import evaluate_briefly
    from aoi_gym.sweeps.challengers import best_rule

    scenario, task = policy.scenario, suite.task(policy.scenario, policy.feedback)
    terminal.remark("The run is saved. The rules are now tuned, to compare; --no-compare skips it.")
    rule = best_rule(scenario, policy.config.level)
    own, rules = (evaluate_briefly(task, each).objective for each in (policy, rule.policy))
    share = (rules / own) ** (1 / scenario.z) if own else 1.0
    print(
        f"On fresh seeds F = {own:.4g}, and the best rule at {policy.feedback}, {rule.name}, has "
        f"{rules:.4g}. That is {share:.2f} of its score."
    )
    if share < _WEAK:
        print("This run is weak. Try another --seed, or more --steps.")
