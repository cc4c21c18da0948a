"""Rules that keep silent for a while and then transmit with a fixed probability."""

import math
from typing import Any

from aoi_gym.baselines.parameters import LONGEST_WAIT, TILT, Real, RoundedUp, Whole
from aoi_gym.baselines.tuned import (
    TunedRule,
    mean_priority,
    remembered_priority,
    usual_gap,
    with_tilt,
)
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.timescales import usual_timescale
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.policies.ranges import Range
from aoi_gym.policies.table import table_plan, wait_then
from aoi_gym.rules.rule import rule
from aoi_gym.scoring.reference import time_unit


def threshold_range(scenario: Scenario) -> Range:
    """Up to several gaps between a user's deliveries."""
    attempts = 1 / (1 - float(scenario.users.erasure.max()))
    gap = max(usual_gap(scenario) * attempts, usual_timescale(scenario))
    if scenario.extension:
        gap = max(gap, time_unit(scenario))
    least = 1 if scenario.is_wide else max(scenario.cluster_size // 2, 1)
    return Range(least, min(2 ** math.ceil(math.log2(3 * gap)), LONGEST_WAIT))


def probability_range(scenario: Scenario) -> Range:
    most = min(8 * scenario.capacity / scenario.cluster_size, 0.99)  # above it, jams never clear
    if scenario.capacity == scenario.cluster_size:
        most = 1.0
    least = 2 ** math.floor(math.log2(0.5 / usual_gap(scenario)))
    return Range(min(least, most), most, coarseness=2)


THRESHOLD = RoundedUp(1, LONGEST_WAIT, threshold_range)
PROBABILITY = Real(0, 1, probability_range)


class Ata(Policy):
    """Age-threshold ALOHA as the paper runs it: every attempt is assumed delivered."""

    heeds = PAPER_MODEL

    def plan(self, scenario: Scenario) -> Plan:
        wait = 22 * scenario.cluster_size // 10
        probability = min(1.0, 4.69 / scenario.cluster_size)
        return table_plan(scenario, wait_then(wait, probability), {"H": wait, "p": probability})


@rule(memory=3)
def _wait_and_go(user: Any, wait: float, probability: float, tilt: float, mean: float) -> Any:
    priority = remembered_priority(user.memory, user.weight, user.erasure, tilt, mean)
    if user.fresh or user.since_attempt == 1:
        user.memory[1] = user.memory[2]  # the age that the last packet sent had then
    user.memory[2] = user.packet_age
    newer_by = user.since_attempt + user.memory[1] - user.packet_age
    return min(probability * priority, max(probability, 0.95)) * (newer_by * priority > wait)


class WaitAndGo(TunedRule):
    """Be silent until the packet is over `H` slots newer than the last one sent, then use `p`.

    Without arrivals, that is `H` slots after each attempt. What is not given is tuned.
    """

    revision = 1
    parameters = {"H": Whole(0, LONGEST_WAIT), "p": Real(0, 1), "tilt": TILT}

    def ranges(self, scenario: Scenario) -> dict[str, Any]:
        gap = usual_gap(scenario)
        can_collide = scenario.cluster_size > scenario.capacity
        is_free = self.given.keys().isdisjoint({"H", "p"})
        if is_free and can_collide and not scenario.has_arrivals:
            # The best settings lie along a mean gap, H + 1/p, so that is searched instead.
            return {"gap": Range(1.0, 2.0**21, gap), "share": Range(2**-7, 1.0, 0.25, coarseness=4)}
        longest = math.ceil(4 * max(gap, usual_timescale(scenario)))
        most = 0.95 if can_collide else 1.0
        return {"H": Range(0, longest), "p": Range(0.25 / gap, most, coarseness=2)}

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        wait, probability, tilt = values.get("H", 0), values.get("p", 0.0), values["tilt"]
        if "gap" in values:
            wait = round(values["gap"] * (1 - values["share"]))
            probability = 1 / max(values["gap"] - wait, 1.05)
        params = with_tilt({"H": wait, "p": probability}, scenario, tilt)
        if not (tilt or scenario.has_arrivals):
            return table_plan(scenario, wait_then(wait, probability), params)
        mean = mean_priority(scenario, tilt)
        return Plan(
            _wait_and_go(wait=float(wait), probability=probability, tilt=tilt, mean=mean), params
        )


@rule(feedback="ack", memory=1)
def _threshold_aloha(
    user: Any, threshold: float, probability: float, tilt: float, mean: float
) -> Any:
    priority = remembered_priority(user.memory, user.weight, user.erasure, tilt, mean)
    return min(probability * priority, max(probability, 0.95)) * (user.gain * priority >= threshold)


class ThresholdAloha(TunedRule):
    """Transmit with probability `p` while the gain is at least `threshold` (rounded up).

    What is not given is tuned.
    """

    feedback, revision = "ack", 1
    parameters = {"threshold": THRESHOLD, "p": PROBABILITY, "tilt": TILT}

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        threshold, probability, tilt = values["threshold"], values["p"], values["tilt"]
        params = with_tilt({"threshold": threshold, "p": probability}, scenario, tilt)
        if not tilt:
            return table_plan(scenario, wait_then(threshold - 1, probability), params, "ack")
        mean = mean_priority(scenario, tilt)
        policy = _threshold_aloha(
            threshold=float(threshold), probability=probability, tilt=tilt, mean=mean
        )
        return Plan(policy, params)
