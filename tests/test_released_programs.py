"""Programs written for a release keep working. Never record its behaviour again."""

import json
import runpy

import numpy as np
import pytest
import released

RECORDS = {
    file.parent.name: json.loads(file.read_text())
    for file in sorted(released.RELEASES.glob("*/behaviour.json"))
}


def each_recorded(part):
    """A value that several releases agree on is tested once."""
    cases, seen = [], []
    for release, record in RECORDS.items():
        for name, value in record.get(part, {}).items():
            if (name, value) not in seen:
                seen.append((name, value))
                cases.append(pytest.param(name, value, id=f"{release} {name}"))
    return pytest.mark.parametrize(("name", "recorded"), cases)


@each_recorded("trajectories")
def test_an_id_gives_the_same_trajectory_bit_for_bit(name, recorded):
    assert released.trajectory(name) == recorded


@each_recorded("team_trajectories")
def test_the_views_of_all_users_give_the_same_trajectory(name, recorded):
    assert released.team_trajectory(name) == recorded


@each_recorded("controller_trajectories")
def test_a_controller_plays_the_same_trajectory(name, recorded):
    assert released.controller_trajectory(name) == recorded


@each_recorded("task_trajectories")
def test_a_task_of_suite_2_hands_out_the_same_environments(name, recorded):
    assert released.task_trajectory(name) == recorded


def assert_within_noise(today, recorded):
    allowed = (np.ptp(recorded["ci95"]) + np.ptp(today["ci95"])) / 2
    assert abs(today["objective"] - recorded["objective"]) <= allowed


@each_recorded("scores")
def test_a_policy_keeps_its_score(name, recorded):
    today = released.score(name)
    assert today["exact"] == (recorded["exact"] and pytest.approx(recorded["exact"], rel=1e-9))
    assert_within_noise(today, recorded)


@each_recorded("model_scores")
def test_a_saved_model_keeps_its_score(name, recorded):
    today = released.model_score(name)
    assert today["params"] == recorded["params"]
    assert_within_noise(today, recorded)


def test_the_suites_stay_frozen():
    assert released.suite_tasks(1) == RECORDS["v2"]["suite_tasks"]
    assert released.suite_tasks(2) == RECORDS["v3"]["suite_2_tasks"]


def test_no_name_parameter_flag_or_key_is_lost():
    today = released.surface()
    for record in RECORDS.values():
        lost = {name: set(parts) - set(today[name]) for name, parts in record["surface"].items()}
        assert not any(lost.values()), lost


@pytest.mark.parametrize(
    "module", ["suite.references", "agents.shipped.retrain", "baselines.shipped_settings"]
)
@pytest.mark.filterwarnings("ignore:.*found in sys.modules")
def test_a_released_script_still_runs_under_its_name(module, monkeypatch, capsys):
    monkeypatch.setattr("sys.argv", ["script", "--help"])
    with pytest.raises(SystemExit, match="0"):
        runpy.run_module(f"aoi_gym.{module}", run_name="__main__")
    assert "Usage:" in capsys.readouterr().out
