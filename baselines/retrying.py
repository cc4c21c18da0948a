"""Two rules that write down what PPO learned on lossy channels and with arrivals.

In both, a user that reaches its threshold sends at once, so it keeps a slot that worked, and one
that fails does not wait for another round. A packet that has only just arrived goes first, since
users' arrivals seldom coincide.
"""

from dataclasses import replace
from typing import Any

from aoi_gym.baselines.parameters import TILT, Real
from aoi_gym.baselines.tuned import (
    TunedRule,
    mean_priority,
    remembered_priority,
    with_tilt,
)
from aoi_gym.baselines.waiting import PROBABILITY, THRESHOLD
from aoi_gym.compiler.jit import helper
from aoi_gym.model.scenario import Scenario
from aoi_gym.observations.memory import next_backlog, usual_load
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.ranges import Range
from aoi_gym.rules.rule import rule
from aoi_gym.theory.tdma_schedules import why_runs_mislead

_RETRIES_AT_ONCE, _WAIT_FOR_EACH = 2.0, 3.0


@helper
def _overdue(user: Any, threshold: float, stale: float, tilt: float, mean: float) -> Any:
    """The gain less its threshold. Also notes in memory 1 whether the last attempt failed."""
    if user.since_attempt == 1:
        user.memory[1] = not user.delivered
    priority = remembered_priority(user.memory, user.weight, user.erasure, tilt, mean)
    return user.gain * priority - threshold * (stale if user.packet_age else 1)


@rule(feedback="ack", memory=2)
def _quick_retry(
    user: Any,
    threshold: float,
    stale: float,
    tilt: float,
    mean: float,
    probability: float,
    slip: float,
) -> Any:
    if _overdue(user, threshold, stale, tilt, mean) < 0:
        return 0.0
    retry = probability if user.packet_age else min(probability / user.arrival, 1.0)
    return retry if user.memory[1] else 1 - slip


@rule(feedback="sense", memory=3)
def _give_way(
    user: Any, threshold: float, stale: float, tilt: float, mean: float, load: float
) -> Any:
    user.memory[2] = backlog = next_backlog(user.memory[2], user.heard, load, user.cluster_size)
    overdue, contenders = _overdue(user, threshold, stale, tilt, mean), max(backlog, 1.0)
    wait = 0 if user.memory[1] else _WAIT_FOR_EACH * (contenders - 1)
    return min(_RETRIES_AT_ONCE / contenders, 1.0) * (overdue >= wait)


def _stale_range(scenario: Scenario) -> Range | float:
    return Range(1.0, 4.0, 1.5, coarseness=4) if scenario.has_arrivals else 1.0


def _slip_range(scenario: Scenario) -> Range | float:
    """Erasures and arrivals break TDMA schedules up as it is."""
    if scenario.erasure or scenario.has_arrivals:
        return 0.0
    return Range(0.0, 0.25, start=0.03, coarseness=8)


class _Retrying(TunedRule):
    revision = 1
    parameters = {"threshold": THRESHOLD, "stale": Real(1, 100, _stale_range), "tilt": TILT}

    def _plan(self, made: Any, scenario: Scenario, values: dict[str, Any], **own: float) -> Plan:
        threshold, stale, tilt = values["threshold"], values.get("stale", 1.0), values["tilt"]
        mean = mean_priority(scenario, tilt)
        policy: Policy = made(threshold=float(threshold), stale=stale, tilt=tilt, mean=mean, **own)
        slip = values.get("slip", 0)
        is_shown = {"tilt": False, "stale": scenario.has_arrivals, "slip": slip > 0}
        params = {name: value for name, value in values.items() if is_shown.get(name, True)}
        plan = Plan(policy, with_tilt(params, scenario, tilt))
        if scenario.has_arrivals or tilt:
            return plan
        if scenario.erasure == 0 and not slip:
            return plan.repeating(threshold, scenario)
        return replace(plan, doubt=why_runs_mislead(scenario, threshold, slip))


class QuickRetry(_Retrying):
    """Send when the gain reaches `threshold`, and after a failure with probability `p` per slot.

    A user that has not failed lets a slot pass with probability `slip`, which breaks up TDMA
    schedules that leave no slot idle. With arrivals, an older packet needs `stale` times the
    threshold, and a new one is retried with probability p/arrival. What is not given is tuned.
    """

    feedback = "ack"
    parameters = _Retrying.parameters | {
        "p": PROBABILITY,
        "slip": Real(0, 1, _slip_range, unless_given=("threshold", 0.0)),
    }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        slip = values.get("slip", 1.0)  # it is missing only at w = 0, where silence is best
        return self._plan(_quick_retry, scenario, values, probability=values["p"], slip=slip)


class GiveWay(_Retrying):
    """Send from a gain of `threshold`, with probability 2/b, where b is thinning's backlog.

    A user that has not failed gives way: its threshold is 3(b − 1) higher. With
    arrivals, an older packet needs `stale` times the threshold. What is not given is tuned.
    """

    feedback = "sense"

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        return self._plan(_give_way, scenario, values, load=usual_load(scenario))
