"""Age-based thinning, by Chen, Gatsis, Hassani and Saeedi Bidokhti."""

from typing import Any

from aoi_gym.baselines.parameters import TILT
from aoi_gym.baselines.tuned import (
    TunedRule,
    mean_priority,
    remembered_priority,
    with_tilt,
)
from aoi_gym.baselines.waiting import THRESHOLD
from aoi_gym.model.scenario import Scenario
from aoi_gym.observations.memory import next_backlog, usual_load
from aoi_gym.policies.protocol import Plan
from aoi_gym.rules.rule import rule


@rule(feedback="sense", memory=2)
def _thinning(user: Any, threshold: float, load: float, tilt: float, mean: float) -> float:
    user.memory[1] = backlog = next_backlog(user.memory[1], user.heard, load, user.cluster_size)
    priority = remembered_priority(user.memory, user.weight, user.erasure, tilt, mean)
    return 1 / max(backlog, 1) if user.gain * priority >= threshold else 0


class Thinning(TunedRule):
    """Users with a gain of `threshold` or more share the slot by an estimate of their number.

    The threshold is tuned unless it is given.
    """

    feedback, revision = "sense", 1
    parameters = {"threshold": THRESHOLD, "tilt": TILT}

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        threshold, tilt = values["threshold"], values["tilt"]
        load, mean = usual_load(scenario), mean_priority(scenario, tilt)
        policy = _thinning(threshold=float(threshold), load=load, tilt=tilt, mean=mean)
        plan = Plan(policy, with_tilt({"threshold": threshold}, scenario, tilt))
        # With fresh packets and nobody else waiting, a user sends exactly at its threshold.
        return plan if scenario.has_arrivals or tilt else plan.repeating(threshold, scenario)
