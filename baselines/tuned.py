"""What the tuned rules share."""

import functools
import inspect
import math
from typing import Any, ClassVar

import numpy as np

from aoi_gym.baselines.parameters import LONGEST_WAIT, Real
from aoi_gym.baselines.shipped_settings import shipped_settings
from aoi_gym.compiler.disk_cache import sources_digest
from aoi_gym.compiler.jit import helper
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan, Policy, View
from aoi_gym.policies.ranges import Range
from aoi_gym.policies.table import Table
from aoi_gym.rules.rule import Rule
from aoi_gym.scoring.reference import analytic_solution
from aoi_gym.scoring.simulation import scored_warmup
from aoi_gym.support.arrays import Array, Floats
from aoi_gym.theory.exact import exact_or_none
from aoi_gym.tuning.search import best_choice, plan_of
from aoi_gym.tuning.second_look import Choice

_LONGEST_TUNED_GAP = 2**20


def usual_gap(scenario: Scenario) -> float:
    """The paper's mean gap between attempts, to a quarter doubling so that searches overlap."""
    gap = min(1 + 1 / analytic_solution(scenario).r, _LONGEST_TUNED_GAP)
    return float(2 ** (round(4 * math.log2(gap)) / 4))


def range_around_gap(scenario: Scenario) -> Range:
    gap = usual_gap(scenario)
    return Range(gap / 4, min(8 * gap, float(LONGEST_WAIT)), start=gap)


@helper
def priority_of(weight: Any, erasure: Any, tilt: float, mean: float = 1.0) -> Any:
    """How much more often than the mean a user should try: at tilt 1, by the square-root law."""
    return (weight / (1 - erasure)) ** (tilt / 2) / mean


@helper
def remembered_priority(
    memory: Floats, weight: float, erasure: float, tilt: float, mean: float
) -> Any:
    """Kept in a rule's first memory, as a power costs more than all the rest of it."""
    if memory[0] == 0:
        memory[0] = priority_of(weight, erasure, tilt, mean)
    return memory[0]


def mean_priority(scenario: Scenario, tilt: float) -> float:
    return float(np.mean(priority_of(scenario.users.weight, scenario.users.erasure, tilt)))


def user_priorities(scenario: Scenario, tilt: float) -> Floats:
    users = scenario.users
    found: Floats = priority_of(users.weight, users.erasure, tilt, mean_priority(scenario, tilt))
    return found


class _Silence(Table):
    def __init__(self, feedback: str) -> None:
        super().__init__([0.0])
        self.feedback = feedback

    def act(self, view: View, rng: np.random.Generator) -> Array:
        return np.zeros(view.since_attempt.shape, dtype=np.bool_)


class TunedRule(Policy):
    """A subclass declares its `parameters`, and gives a `rule` or writes `settled`."""

    takes_ranges = True
    parameters: ClassVar[dict[str, Real]] = {}
    rule: Rule
    _built_in = ""

    def __init_subclass__(cls) -> None:
        is_ours = cls.__module__.startswith(f"{__package__}.")
        cls._built_in = f"{cls.__name__} {sources_digest(cls.__module__)}" if is_ours else ""
        keyword = inspect.Parameter.KEYWORD_ONLY
        named = [inspect.Parameter(name, keyword, default=None) for name in cls.parameters]
        cls.__signature__ = inspect.Signature(named)  # type: ignore[attr-defined]

    def __init__(self, **values: Any) -> None:
        self.given = {
            name: self.parameters[name].checked(name, value)
            for name, value in inspect.signature(type(self)).bind(**values).arguments.items()
            if value is not None
        }

    def ranges(self, scenario: Scenario) -> dict[str, Any]:
        """Where to search for whatever is not given."""
        return {
            name: each.default(scenario, self.given)
            for name, each in self.parameters.items()
            if each.tuned_in
        }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        return Plan(self.rule(**values), values)

    def plan(self, scenario: Scenario) -> Plan:
        given = self.given
        if scenario.w == 0 and {"p", "tilt"} <= self.parameters.keys() and "p" not in given:
            return self.settled(
                scenario, **{"H": 0, "threshold": 1, "tilt": 0.0, **given, "p": 0.0}
            )
        if scenario.w == 0 and not given:
            exact = exact_or_none(scenario, r=0, s=1)
            return Plan(_Silence(self.feedback), exact=exact, note="at w = 0 silence is best")
        shipped = shipped_settings(scenario, scored_warmup.get()).get(type(self).__name__)
        if self._built_in and shipped and not given:
            choice = Choice(**shipped)
        else:
            choice = self.search(scenario)
        return plan_of(choice, functools.partial(self.settled, scenario), self.settings(scenario))

    def search(self, scenario: Scenario) -> Choice:
        build = functools.partial(self.settled, scenario)
        return best_choice(build, self.settings(scenario), scenario, self._built_in)

    def settings(self, scenario: Scenario) -> dict[str, Any]:
        """A value or a range for every parameter."""
        settings = self.ranges(scenario) | self.given
        if "tilt" in self.parameters and "tilt" not in self.given:
            is_searching = any(isinstance(value, Range) for value in settings.values())
            tilts = is_searching and np.ptp(user_priorities(scenario, 1)) > 0
            settings["tilt"] = Range(-0.5, 1.5, start=0.5, coarseness=4) if tilts else 0.0
        return settings


def with_tilt(params: dict[str, Any], scenario: Scenario, tilt: float) -> dict[str, Any]:
    return params if scenario.has_equal_users else {**params, "tilt": tilt}
