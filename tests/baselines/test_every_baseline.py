"""Each baseline uses each field of the scenario, or names it in its note."""

from dataclasses import replace

import pytest

from aoi_gym import Scenario
from aoi_gym.baselines import tuned
from aoi_gym.model.coverage import PAPER_MODEL
from aoi_gym.model.scenario import SCENARIO_FIELDS
from aoi_gym.policies.registry import READY_POLICIES, find_policy
from aoi_gym.support.errors import LeftOutError
from aoi_gym.tuning.second_look import Choice

PLAIN = Scenario(4, 2, erasure=0.3)
VALUES = {
    "arrival": 0.2,
    "weights": (9, 1),
    "churn": 0.1,
    "burst": 0.9,
    "capacity": 2,
    "price": 50,
    "penalty": "deadline:6",
    "extension": "capture",
    "smallest": 2,
    "resize": 0.1,
}
#: These read the field from the state in each slot, so their plans do not show it.
IN_THE_KERNEL = {
    "whittle": ["arrival", "capacity", "smallest", "resize"],
    "schedule": ["arrival", "weights"],
}
#: Every user has the same Markov policy, so their mean cost does not depend on the weights.
MARKOV = ("analytic", "exact-markov", "optimal-aloha")


def test_every_later_field_is_tried():
    assert set(VALUES) == set(SCENARIO_FIELDS) - set(PAPER_MODEL.fields)


@pytest.mark.parametrize("name", [name for name in READY_POLICIES if name[:3] != "ppo"])
def test_a_baseline_uses_each_field_or_says_that_it_does_not(name, monkeypatch):
    def lowest(build, settings, scenario, built_in):
        tuned_in.append(scenario)
        return Choice({key: x.low for key, x in settings.items() if hasattr(x, "low")})

    tuned_in, policy = [], find_policy(name)
    monkeypatch.setattr(tuned, "best_choice", lowest)
    for field, value in VALUES.items():
        scenario = replace(PLAIN, **{field: value})
        try:
            plans = [policy.plan(each) for each in (PLAIN, scenario)]
        except LeftOutError:
            continue
        has_changed = plans[0].policy.fingerprint() != plans[1].policy.fingerprint()
        is_known = field in IN_THE_KERNEL.get(name, ()) or (name in MARKOV and field == "weights")
        assert field in plans[1].note or has_changed or scenario in tuned_in or is_known, field


@pytest.mark.parametrize("name", ["schedule", "max-age", "max-weight", "link-aware"])
def test_a_controller_that_always_serves_says_that_it_ignores_a_price(name):
    assert find_policy(name).plan(Scenario(4, 1, w=1, price=2000)).note == "it ignores price"
