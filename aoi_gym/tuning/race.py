"""Successive halving: several rules are tuned side by side, and those that fall behind stop."""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.ranges import Range
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.tuning.pattern_search import PatternSearch
from aoi_gym.tuning.second_look import SecondLook, Values
from aoi_gym.tuning.trials import Verdict

#: How far behind a rule may be after its first step, as a share of F^(1/z). Later it must lead.
_FIRST_MARGIN = 0.06
#: Short trials find a setting within a few percent of the best, in a fraction of the time.
_MOST_EFFORT = 1


class Entrant(NamedTuple):
    """A built-in rule."""

    build: Callable[..., Plan]
    #: A value or a range for each parameter.
    settings: dict[str, Any]

    @property
    def ranges(self) -> dict[str, Range]:
        return {name: value for name, value in self.settings.items() if isinstance(value, Range)}

    def plan(self, values: Values) -> Plan:
        return self.build(**self.settings | values)


def race(
    entrants: dict[str, Entrant], scenario: Scenario, to_beat: float
) -> tuple[str, Values] | None:
    """The rule that wins, with its values. None if none is on course for an F below `to_beat`."""
    searches = {
        name: PatternSearch(each.plan, each.ranges, scenario, True, _MOST_EFFORT)
        for name, each in entrants.items()
    }
    # The first look may be at one poor point, so nobody stops for it.
    running = {name: itertools.islice(each.rounds(), 1, None) for name, each in searches.items()}
    costs: dict[str, float] = {}
    with progress("Racing the rules", PATIENCE_SECONDS) as meter:
        for margin in itertools.chain([_FIRST_MARGIN], itertools.repeat(0.0)):
            verdicts = {}
            for name, rounds in running.items():
                verdicts[name] = next(rounds, None)
                meter(sum(len(each.tried) for each in searches.values()), 0)
            if not any(verdicts.values()):
                break
            costs |= {name: _hope(verdict) for name, verdict in verdicts.items() if verdict}
            highest = min(to_beat, *(costs[name] for name in running)) * (1 + margin) ** scenario.z
            running = {name: rounds for name, rounds in running.items() if costs[name] <= highest}
    if not running:
        return None
    name = min(running, key=costs.__getitem__)
    second_look = SecondLook(entrants[name].plan, entrants[name].ranges, scenario, None)
    return name, second_look.best(searches[name].winner(), []).values


def _hope(verdict: Verdict) -> float:
    return math.inf if verdict.is_infinite else verdict.objective
