"""Binary exponential backoff, as in Ethernet (Metcalfe and Boggs) and in Wi-Fi."""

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
from aoi_gym.rules.rule import rule
from aoi_gym.theory.tdma_schedules import can_lock_in

DUE, FAILURES = range(2)


@rule(feedback="ack", memory=2)
def backoff(user: Any, window: Any = (2, 512), doublings: Any = (0, 6)) -> Any:
    memory = user.memory
    if user.fresh or user.since_attempt == 1:
        has_failed = not (user.fresh or user.delivered)
        memory[FAILURES] = min(memory[FAILURES] + 1, doublings) if has_failed else 0
        memory[DUE] = user.since_attempt + int(user.draw * window * 2.0 ** memory[FAILURES])
    return user.since_attempt >= memory[DUE] and user.gain > 0


def _window_range(scenario: Scenario) -> Range:
    gap = usual_gap(scenario)
    return Range(2, min(round(8 * gap), LONGEST_WAIT), start=2 * gap)


class Backoff(TunedRule):
    """Wait a uniform 1 to `window` slots, and then for a packet that is not yet delivered.

    The window doubles with each failure, up to `doublings` times, and starts again after a
    delivery. What is not given is tuned.
    """

    rule, feedback = backoff, "ack"
    parameters = {
        "window": Whole(1, LONGEST_WAIT, _window_range),
        "doublings": Whole(0, 20, Range(0, 6, start=0)),
    }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        plan = super().settled(scenario, **values)
        always_sends = (values["window"], values["doublings"]) == (1, 0)
        if always_sends and can_lock_in(scenario):  # two users with packets collide for ever
            return replace(plan, exact=math.inf)
        return plan
