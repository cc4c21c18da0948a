"""Labels of one's own, and a learner's training seeds in one row."""

import re

import numpy as np
import pytest

import aoi_gym
from aoi_gym import InputError, TablePolicy, compare, evaluate, load_results, sweep

QUICK = {"slots": 5000, "jobs": 1}
SEEDS = [TablePolicy([p]) for p in (0.05, 0.08, 0.14)]


def test_training_seeds_make_one_row_whose_interval_holds_their_spread(tmp_path):
    rows = sweep({"ours": SEEDS, "theirs": "analytic"}, z=[1, 2], out=tmp_path, **QUICK)
    alone = [evaluate(seed, slots=5000).objective for seed in SEEDS]
    assert [row["policy"] for row in rows] == ["ours", "theirs"] * 2
    assert rows[0]["seed_objectives"] == pytest.approx(alone)
    assert rows[0]["objective"] == pytest.approx(np.mean(alone))
    assert np.ptp(rows[0]["ci95"]) / 2 > 4.3 * np.std(alone, ddof=1) / 3**0.5
    assert compare(rows[0], rows[1]).p_value > 0.05
    assert load_results(tmp_path) == rows


def test_a_label_that_stands_for_something_else_now_is_scored_again(tmp_path):
    sweep({"ours": SEEDS, "rule": "aloha:p=0.1"}, out=tmp_path, **QUICK)
    with pytest.warns(UserWarning, match="rule has changed"):
        rows = sweep({"ours": SEEDS[:2], "rule": "aloha:p=0.2"}, out=tmp_path, **QUICK)
    assert (len(rows[0]["seed_objectives"]), rows[1]["params"]["p"]) == (2, 0.2)
    assert load_results(tmp_path) == rows


def test_the_command_line_does_both(cli_json):
    policies = ["My PPO=aloha:p=0.05", "ata", "My PPO = aloha:p=0.08", "aloha:p=0.1"]
    rows = cli_json("bench", "--slots", 500, "--jobs", 1, *(f"-p{x}" for x in policies))["results"]
    found = [(row["policy"], len(row["seed_objectives"])) for row in rows]
    assert found == [("My PPO", 2), ("ata", 0), ("aloha", 0)]


@pytest.mark.parametrize(
    ("policies", "cause"),
    [({1: "ata"}, "labels"), ({"a": []}, "at least one"), ({"a": ["ata", "max-age"]}, "level")],
)
def test_a_wrong_dict_is_refused(policies, cause):
    with pytest.raises(InputError, match=cause):
        sweep(policies, **QUICK)


def test_a_folder_records_what_made_it_and_report_prints_that(cli, tmp_path):
    rows = sweep({"a": ["ata"]}, aoi_gym.Scenario(4), z=np.arange(1, 3), out=tmp_path, **QUICK)
    for _ in range(2):
        cli("bench", "-p", "my rule=aloha", "--slots", 5000, "--jobs", 1, "--out", tmp_path)
    call, command = re.findall("Made by: (.*)", cli("report", tmp_path).stdout)
    assert command == f"aoi-gym bench -p 'my rule=aloha' --slots 5000 --jobs 1 --out {tmp_path}"
    assert eval(call) == rows
