"""A tuned rule's parameters: what each may be, and where the tuner looks for it."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.ranges import Range, is_range
from aoi_gym.support.checks import real, whole

LONGEST_WAIT = 10**7 - 1


@dataclass(frozen=True)
class Real:
    low: float
    high: float
    #: A `Range` or a value, or a function from the scenario to one.
    tuned_in: Range | Callable[[Scenario], Any] | None = None
    #: Another parameter, and the value that this one has once that one is given.
    unless_given: tuple[str, float] | None = None

    def checked(self, name: str, value: Any) -> Any:
        """A value or a range."""
        if not is_range(value):
            return self.checked_number(name, value)
        given = Range.given(name, value)
        return Range(self.checked_number(name, given.low), self.checked_number(name, given.high))

    def checked_number(self, name: str, value: object) -> float:
        return real(name, value, self.low, self.high)

    def default(self, scenario: Scenario, given: dict[str, Any]) -> Any:
        if self.unless_given and self.unless_given[0] in given:
            return self.unless_given[1]
        return self.tuned_in(scenario) if callable(self.tuned_in) else self.tuned_in


class Whole(Real):
    def checked_number(self, name: str, value: object) -> float:
        return whole(name, value, int(self.low), int(self.high))


class RoundedUp(Real):
    def checked_number(self, name: str, value: object) -> float:
        return math.ceil(real(name, value, self.low, self.high) - 1e-9)


def for_the_passive_user(tuned_in: Range, otherwise: Any) -> Callable[[Scenario], Any]:
    """For a parameter that leaves slots idle, which is worth tuning only if w is below 1."""
    return lambda scenario: tuned_in if scenario.w < 1 else otherwise


#: `TunedRule` tunes it only where users differ.
TILT = Real(-4, 4)
