"""Long-run F of a checkpoint, on a random stream that neither training nor scoring uses."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from aoi_gym.agents.training import periods
from aoi_gym.learned.policy_config import PolicyConfig, starting_probability
from aoi_gym.learned.policy_file import LearnedPolicy
from aoi_gym.model.randomness import Stream, generator
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.protocol import Policy
from aoi_gym.scoring.intervals import with_control_variates
from aoi_gym.scoring.reference import usual_cost
from aoi_gym.scoring.simulation import every_other, simulate, warmup_slots
from aoi_gym.scoring.verdict import flaw_in, starves, why_jammed, why_locked_in

_USER_SLOTS = 6_000_000
#: A shorter training gets shorter validations, which would otherwise take most of its time.
#: Below the least effort they have too few runs to tell whether F converges.
_STEPS_FOR_FULL_EFFORT, _LEAST_EFFORT = 800_000, 0.1
_SCENARIOS_OF_A_RANGE = 16
_MOST_RUNS = 2048
_OPEN_RUNS, _OPEN_TIMESCALES = 32, 60
# A policy that may not be chosen can still be the best start, if it is this far ahead.
_HANDICAP = 1.1
_LEAST_SLIP, _MOST_SLIP = 2**-8, 2**-3


class Validation(NamedTuple):
    #: Across ranges, the geometric mean of F over the analytic F.
    objective: float
    #: Whether the policy may be chosen: it converges, and it gets out of a jam.
    usable: bool
    #: Whether that is because its users could keep a pattern that starves someone.
    locks_in: bool = False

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
        to_beat = best[1].merit if best else math.inf
        moved, validation = at_safe_slip(_with(policy, config), seed, effort, to_beat)
        if best is None or validation.merit < to_beat:
            best = moved, validation
    assert best
    return best


def at_safe_slip(
    policy: LearnedPolicy, seed: int, effort: int = 1, to_beat: float = math.inf
) -> tuple[LearnedPolicy, Validation]:
    """With a slip at which F does not rest on TDMA schedules too rare to be seen."""
    while True:
        validation, slip = validate(policy, seed, effort, to_beat), policy.config.slip
        if not validation.locks_in or slip >= _MOST_SLIP:
            return policy, validation
        policy = _with(policy, replace(policy.config, slip=max(2 * slip, _LEAST_SLIP)))


def _with(policy: LearnedPolicy, config: PolicyConfig) -> LearnedPolicy:
    return LearnedPolicy(policy.actor, policy.kind, config, dict(policy.origin))


def _validate_in(
    policy: LearnedPolicy, scenario: Scenario, seed: int, effort: float, to_beat: float = math.inf
) -> Validation:
    prepared = policy.played_in(scenario)
    if prepared.exact is not None:
        return Validation(prepared.exact, math.isfinite(prepared.exact))
    if scenario.smallest:
        return _validate_across_sizes(prepared.policy, scenario, seed, effort)
    slots = round(max(100 / starting_probability(scenario), 40 * usual_timescale(scenario)))
    trained = max(policy.origin.get("steps", 0), policy.origin.get("search_steps", 0) // 10)
    deserved = min(effort, max(min(effort, 4) * trained / _STEPS_FOR_FULL_EFFORT, _LEAST_EFFORT))
    budget = deserved * _USER_SLOTS
    # Many short runs, because a near-periodic policy keeps its starting phases for long.
    warmup = min(warmup_slots(prepared.policy, scenario, slots), math.ceil(2 * effort) * slots)
    runs = min(max(int(budget / (scenario.n_users * (slots + warmup))), 2), _MOST_RUNS)
    found = simulate(prepared.policy, scenario, runs, slots, seed, Stream.VALIDATION, warmup)
    objective = float(found.costs(scenario).mean())
    if objective > to_beat:
        return Validation(objective, False)
    if flaw_in(found, scenario, prepared):
        return Validation(objective, False, bool(why_locked_in(found, scenario, prepared.policy)))
    return Validation(
        objective, not why_jammed(prepared.policy, scenario, found, seed, Stream.VALIDATION)
    )


def _validate_across_sizes(
    policy: Policy, scenario: Scenario, seed: int, effort: float
) -> Validation:
    """Every other run starts jammed. The sizes drawn are control variates."""
    runs, slots = round(_OPEN_RUNS * effort), _OPEN_TIMESCALES * round(usual_timescale(scenario))
    is_jammed = every_other(runs)
    found = simulate(policy, scenario, runs, slots, seed, Stream.VALIDATION, slots // 3, is_jammed)
    objective = float(
        with_control_variates(found.costs(scenario), found.size_deviations(scenario)).mean()
    )
    locks_in = bool(why_locked_in(found, scenario, policy))
    return Validation(objective, not (locks_in or starves(found, scenario)), locks_in)
