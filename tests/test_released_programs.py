"""Programs written for a release keep working. Never record its behaviour again."""

import json

import numpy as np
import pytest
import released

RECORD = json.loads((released.STORED / "behaviour.json").read_text())


@pytest.mark.parametrize("name", RECORD["trajectories"])
def test_an_id_gives_the_same_trajectory_bit_for_bit(name):
    assert released.trajectory(name) == RECORD["trajectories"][name]


@pytest.mark.parametrize("level", RECORD["team_trajectories"])
def test_the_views_of_all_users_give_the_same_trajectory(level):
    assert released.team_trajectory(level) == RECORD["team_trajectories"][level]


@pytest.mark.parametrize("name", RECORD["scores"])
def test_a_policy_keeps_its_score(name):
    old, new = RECORD["scores"][name], released.score(name)
    assert new["exact"] == (old["exact"] and pytest.approx(old["exact"], rel=1e-9))
    assert (
        abs(new["objective"] - old["objective"]) <= (np.ptp(old["ci95"]) + np.ptp(new["ci95"])) / 2
    )


def test_no_name_parameter_flag_or_key_is_lost():
    today = released.surface()
    lost = {name: set(parts) - set(today[name]) for name, parts in RECORD["surface"].items()}
    assert not any(lost.values()), lost
