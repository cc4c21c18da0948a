"""The default rows of `bench` and `sweep` hold each level's best rule."""

import pytest

from aoi_gym import InputError, Scenario, evaluate, make_policy, sweep
from aoi_gym.policies.registry import DEFAULT_POLICIES, EXTRA_RULES, READY_POLICIES
from aoi_gym.scoring.evaluation import Method
from aoi_gym.sweeps.cells import grid_cells

pytestmark = pytest.mark.filterwarnings("ignore:.*left out")


def test_a_rule_that_beats_the_usual_ones_joins_them_and_is_never_taken_for_the_tuned_one(tmp_path):
    settings = {"cluster_size": 9, "z": 2, "erasure": 0.11, "slots": 20_000, "jobs": 1}
    rows = sweep(level="sense", out=tmp_path, **settings)
    assert [row["policy"] for row in rows] == ["thinning", "give-way", "soft-turns"]
    assert rows[-1]["objective"] < 0.8 * rows[1]["objective"]
    assert sweep(level="sense", out=tmp_path, **settings) == rows
    with pytest.warns(UserWarning, match="soft-turns changed"):
        (in_full,) = sweep("soft-turns", out=tmp_path, **settings)
    assert rows[-1]["objective"] < 1.05 * in_full["objective"]


def test_no_rule_joins_where_none_can_win():
    rows = sweep(level="none", cluster_size=4, slots=20_000, jobs=1)
    assert {row["policy"] for row in rows} <= set(DEFAULT_POLICIES)


@pytest.mark.parametrize("name", EXTRA_RULES)
def test_no_other_rule_leads_in_the_default_scenario(name):
    usual = {"none": "jittered-frame", "ack": "quick-retry", "sense": "give-way"}
    rival = usual.get(make_policy(name).feedback, "whittle")
    assert evaluate(name, slots=20_000).objective > 0.95 * evaluate(rival, slots=20_000).objective


def test_all_and_level_choose_by_hand():
    def chosen(policies, *levels):
        return [cell.policy.name for cell in grid_cells(policies, [Scenario()], Method(), levels)]

    assert chosen(["all"]) == list(READY_POLICIES)
    assert chosen(None, "sense") == ["thinning", "give-way"]
    assert chosen(["aloha", "backoff", "whittle"], "ACK", "none") == ["aloha", "backoff"]
    with pytest.raises(InputError, match="none of the policies has the level ack"):
        chosen(["aloha"], "ack")
