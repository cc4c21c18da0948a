"""Long-run F of a checkpoint, on a random stream that neither training nor scoring uses."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.kinds import kind_named
from aoi_gym.agents.periodic import habit_of
from aoi_gym.agents.policy_file import LearnedPolicy
from aoi_gym.agents.scenario_range import starting_probability
from aoi_gym.agents.training import periods
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Policy
from aoi_gym.scoring.convergence import recovers_from_jam, starves, why_not_converged
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.simulation import every_other, simulate, warmup_slots
from aoi_gym.support.seeds import Stream, generator
from aoi_gym.theory.tdma_schedules import why_runs_mislead

_TABLE_USER_SLOTS, _NETWORK_USER_SLOTS = 40_000_000, 3_000_000
#: A shorter training gets shorter validations, which would otherwise take most of its time.
#: Below the least effort they have too few runs to tell whether F converges.
_STEPS_FOR_FULL_EFFORT, _LEAST_EFFORT = 800_000, 0.1
_SCENARIOS_OF_A_RANGE = 16
_MOST_RUNS = 2048
_OPEN_RUNS, _OPEN_TIMESCALES = 32, 60
# A policy that may not be chosen can still be the best start, if it is this far ahead.
_HANDICAP = 1.1
_SLIPS = [0.0, *(round(2 ** (step / 2 - 8), 4) for step in range(11))]
#: With no one period there is no formula. This is the slip of tuned `eca` with a passive user.
_OPEN_SLIP = 2**-6


class Validation(NamedTuple):
    #: Across ranges, the geometric mean of F over the analytic F.
    objective: float
    #: Whether the policy may be chosen: it converges, and it gets out of a jam.
    usable: bool

    @property
    def merit(self) -> float:
        return self.objective * (1 if self.usable else _HANDICAP)


def validate(
    policy: LearnedPolicy, seed: int, effort: int = 1, to_beat: float = math.inf
) -> Validation:
    """A policy whose F is above `to_beat` is not worth trying in a jam, and counts as unusable."""
    if not policy.config.scenarios.ranges:
        return _validate_in(policy, policy.scenario, seed + effort, effort, to_beat)
    rng = generator(Stream.VALIDATION, seed, _MOST_RUNS + 1)  # past any batch of runs
    scenarios = [policy.config.drawn(rng) for _ in range(_SCENARIOS_OF_A_RANGE)]
    validations = [_validate_in(policy, each, seed + effort, effort / 2) for each in scenarios]
    ratios = [
        at.objective / usual_cost(each) for at, each in zip(validations, scenarios, strict=True)
    ]
    # At a high z, short runs often fall short of converging in one scenario or two.
    usable = sum(each.usable for each in validations) >= 0.75 * len(validations)
    return Validation(float(np.exp(np.log(ratios).mean())), usable)


def at_best_period(
    policy: LearnedPolicy, seed: int, is_shortening: bool = False, effort: int = 1
) -> tuple[LearnedPolicy, Validation]:
    """The same weights, at whichever of `periods.rivals` has the least F."""
    configs = [policy.config]
    if periods.keeps_a_period(policy.config):
        configs = periods.rivals(policy.config, is_shortening)
    best: tuple[LearnedPolicy, Validation] | None = None
    for config in configs:
        moved = at_safe_slip(LearnedPolicy(policy.actor, policy.kind, config, policy.origin))
        to_beat = best[1].merit if best else math.inf
        validation = validate(moved, seed, effort, to_beat)
        if best is None or validation.merit < to_beat:
            best = moved, validation
    assert best
    return best


def at_safe_slip(policy: LearnedPolicy) -> LearnedPolicy:
    """With the least slip at which F does not rest on TDMA schedules too rare to be seen."""
    config, scenario = policy.config, policy.scenario
    if not (config.level.hears_channel and config.shown(scenario).needs_memory):
        return policy
    if config.observation == "open":
        can_starve = scenario.w < 1 and "heard" not in config.level.knows
        config = replace(config, slip=_OPEN_SLIP if can_starve else 0.0)
    else:
        for slip in _SLIPS:
            config = replace(config, slip=slip)
            if not why_runs_mislead(scenario, *habit_of(policy.actor, config, scenario)):
                break
    return LearnedPolicy(policy.actor, policy.kind, config, dict(policy.origin))


def _validate_in(
    policy: LearnedPolicy, scenario: Scenario, seed: int, effort: float, to_beat: float = math.inf
) -> Validation:
    plan = kind_named(policy.kind).plan(policy.actor, policy.config, scenario)
    if plan.exact is not None:
        return Validation(plan.exact, math.isfinite(plan.exact))
    if scenario.smallest:
        return _validate_across_sizes(plan.policy, scenario, seed, effort)
    slots = round(max(100 / starting_probability(scenario), 40 * usual_timescale(scenario)))
    is_network = not (
        isinstance(plan.policy, CompiledPolicy) and plan.policy.is_accelerated(scenario)
    )
    trained = max(policy.origin.get("steps", 0), policy.origin.get("search_steps", 0) // 10)
    deserved = min(effort, max(min(effort, 4) * trained / _STEPS_FOR_FULL_EFFORT, _LEAST_EFFORT))
    budget = deserved * (_NETWORK_USER_SLOTS if is_network else _TABLE_USER_SLOTS)
    # Many short runs, because a near-periodic policy keeps its starting phases for long.
    warmup = min(warmup_slots(plan.policy, scenario, slots), math.ceil(2 * effort) * slots)
    runs = min(max(int(budget / (scenario.n_users * (slots + warmup))), 2), _MOST_RUNS)
    found = simulate(plan.policy, scenario, runs, slots, seed, Stream.VALIDATION, warmup)
    objective = float(found.costs(scenario).mean())
    if objective > to_beat or why_not_converged(found, scenario, plan):
        return Validation(objective, False)
    jam = (slots if effort > 1 else slots // 2, seed, Stream.VALIDATION)
    return Validation(objective, recovers_from_jam(plan.policy, scenario, objective, *jam))


def _validate_across_sizes(
    policy: Policy, scenario: Scenario, seed: int, effort: float
) -> Validation:
    """Every other run starts jammed. The luck of the sizes would hide all else, so it goes."""
    runs, slots = round(_OPEN_RUNS * effort), _OPEN_TIMESCALES * round(usual_timescale(scenario))
    is_jammed = every_other(runs)
    found = simulate(policy, scenario, runs, slots, seed, Stream.VALIDATION, slots // 3, is_jammed)
    objective = float(found.at_expected_sizes(scenario).costs(scenario).mean())
    return Validation(objective, not starves(found, scenario))
