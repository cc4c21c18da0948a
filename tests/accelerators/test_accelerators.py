"""Each accelerator against the plain step, with its policy in the loop."""

import copy

import numpy as np
import pytest
from actors import random_policy
from recording import UNEQUAL

from aoi_gym import Scenario, TablePolicy
from aoi_gym.policies.registry import find_policy
from aoi_gym.scoring.evaluation import Method

LOSSY = Scenario(5, 2, 0.6, 1, erasure=0.3)
FRAMES = "jittered-frame:length=9,window=0.6,drift=1,tilt=0.5"
CASES = {
    "table": (TablePolicy([0, 0.05, 0.1, 0.3]), UNEQUAL),
    "clock": (FRAMES, UNEQUAL),
    "table by gain": (TablePolicy([0, 0, 0, 0, 0.9, 0.05, 0.15], "ack"), LOSSY),
    "slot keeping": ("slot-keeping:period=12,leave=0.1", UNEQUAL),
    "periodic actor": (random_policy("none", LOSSY, period=7.3), LOSSY),
}


@pytest.mark.parametrize("name", CASES)
def test_an_accelerator_scores_as_the_plain_step_does(name):
    given, scenario = CASES[name]
    fast = find_policy(given).plan(scenario).policy
    plain = copy.copy(fast)
    plain.accelerated_in = None
    assert fast.is_accelerated(scenario)
    assert not plain.is_accelerated(scenario)

    found = [Method(runs=30, slots=60_000).simulate(each, scenario) for each in (fast, plain)]
    for first, second in zip(*(each.cost_parts(scenario) for each in found), strict=True):
        error = np.sqrt((first.var() + second.var()) / 30)
        assert error < 0.005 * first.mean()
        assert abs(first.mean() - second.mean()) < 4 * error
    for count in ("attempts", "collisions"):
        assert getattr(found[0], count) == pytest.approx(getattr(found[1], count), rel=0.02)
