"""What the rules that hold on to a slot share: their periods, and when they can lock in."""

import functools
import math
from dataclasses import replace
from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, Whole
from aoi_gym.baselines.tuned import (
    TunedRule,
    usual_gap,
)
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import MOST_MEMORY, Rule
from aoi_gym.support.errors import LeftOutError
from aoi_gym.theory.tdma_schedules import why_runs_mislead

#: Of a frame with a number for each slot in the rule's memory.
MOST_SLOTS = MOST_MEMORY - 96


def period_range(scenario: Scenario, most: int = LONGEST_WAIT) -> Range:
    """From about one slot for each user, to one for all the users of every cluster."""
    shortest = max(math.ceil(scenario.cluster_size / scenario.capacity), 2)
    if shortest > most:
        raise LeftOutError(f"a frame has at most {most:,} slots, which is too few for {scenario}")
    longest = max(math.ceil(4 * usual_gap(scenario)), 2 * scenario.n_users)
    return Range(shortest, min(longest, most))


TABLE_PERIOD = Whole(2, MOST_SLOTS, functools.partial(period_range, most=MOST_SLOTS))


class SlotHolder(TunedRule):
    feedback = "ack"
    period_name = "period"
    #: Where a table with a number for each slot begins in the rule's memory, if it has one.
    first_table_entry: int | None = None

    def share_of_failures_that_move(self, erasure: float, **values: Any) -> float:
        """Roughly, of the erasures of a user that has long held its slot."""
        raise NotImplementedError

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        plan, period = Plan(self._rule_with(**values), values), values[self.period_name]
        moving = self.share_of_failures_that_move(float(scenario.users.erasure.mean()), **values)
        doubt = why_runs_mislead(scenario, period, leave=0, moving=moving)
        return replace(plan, doubt=doubt).repeating(period, scenario)

    def _rule_with(self, **values: Any) -> Rule:
        if self.first_table_entry is None:
            return self.rule(**values)
        memory = self.first_table_entry + values[self.period_name]
        return Rule(self.rule.function, self.feedback, memory)(**values)
