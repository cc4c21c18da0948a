"""An entry is scored as it was entered, and a folder keeps all that was scored into it."""

import json
from dataclasses import replace

import numpy as np
import pytest
import torch

import aoi_gym
from aoi_gym import Scenario, TablePolicy, as_policy, suite

PROBABILITIES = {"none/paper": 0.1, "none/lossy": 0.3}
LATEST = {"probability": 0.0}


@pytest.fixture(autouse=True)
def small_tasks(monkeypatch):
    small = {
        name: replace(
            task,
            scenario=Scenario(2, 1),
            method=replace(task.method, runs=50, slots=200, warmup=0),
            _made_with={},
        )
        for name, task in suite.TASKS.items()
    }
    monkeypatch.setattr("aoi_gym.suite.running.VERSIONS", {2: small})


def probabilities_played(report):
    return [row["attempts"] / 2 for row in report.tasks if row["attempts"] is not None]


def loaded(network, probability):
    bias = torch.logit(torch.tensor([probability]))
    network.load_state_dict({"weight": torch.zeros(1, 2), "bias": bias})
    return as_policy(network, output="logits")


def test_one_network_may_be_loaded_for_each_task_and_each_yielded_run():
    def entrant(task):
        for share in (1, 0.5) * (task.name in PROBABILITIES):
            yield loaded(network, share * PROBABILITIES[task.name])

    network = torch.nn.Linear(2, 1)
    report = suite.run([loaded(network, 0.2), entrant], "none", jobs=1)
    assert probabilities_played(report) == pytest.approx(
        [0.2] * 5 + [0.1, 0.05, 0.3, 0.15], rel=0.1
    )


def test_a_list_of_runs_that_are_all_one_network_is_refused():
    network = torch.nn.Linear(2, 1)
    with pytest.warns(UserWarning, match="several of its runs are one network"):
        report = suite.run(lambda task: [loaded(network, p) for p in (0.1, 0.2)], "none", jobs=1)
    assert not probabilities_played(report)


def test_a_rule_keeps_the_constant_that_it_was_entered_with():
    @aoi_gym.rule
    def aloha(user):
        return LATEST["probability"]

    def entrant(task):
        LATEST["probability"] = PROBABILITIES.get(task.name, 0.9)
        return aloha if task.name in PROBABILITIES else None

    assert probabilities_played(suite.run(entrant, "none", jobs=1)) == pytest.approx(
        [0.1, 0.3], rel=0.1
    )


def test_a_policy_whose_file_is_written_over_fails_and_is_not_scored_with_the_new_one(tmp_path):
    class FromFile(TablePolicy):
        def table(self, scenario):
            return np.load(tmp_path / "weights.npy")

    def entrant(task):
        if task.name not in PROBABILITIES:
            return None
        np.save(tmp_path / "weights.npy", [PROBABILITIES[task.name]])
        return FromFile()

    with pytest.warns(UserWarning, match="none/paper: it reads a global or a file that changed"):
        report = suite.run(entrant, "none", jobs=1)
    assert probabilities_played(report) == pytest.approx([0.3], rel=0.1)


def test_a_list_gives_a_row_for_each_training_run_and_a_short_one_is_filled_with_zeros():
    def entrant(task):
        return [TablePolicy([p]) for p in (0.2, 0.3, 0.4)[: 3 if task.name in PROBABILITIES else 1]]

    report = suite.run(entrant, "none", jobs=1)
    assert (report.arrays("none")["entrant"] > 0).sum(axis=0).tolist() == [3, 3, 1, 1, 1]
    assert [row["run"] for row in report.tasks[:4]] == ["seed0", "seed1", "seed2", "seed0"]
    assert probabilities_played(report)[:3] == pytest.approx([0.2, 0.3, 0.4], rel=0.05)


def test_a_second_command_keeps_the_first_ones_policies(cli, tmp_path):
    for name in ("analytic", "aloha", "aloha"):
        printed = cli("suite", "-p", name, "--jobs", 1, "--out", tmp_path).stdout
    saved = json.loads((tmp_path / "suite.json").read_text())
    assert [row["policy"] for row in saved["summary"]] == ["analytic", "aloha"]
    assert len(saved["tasks"]) == len((tmp_path / "suite.csv").read_text().splitlines()) - 1 == 10
    assert ("analytic" in printed, "analytic" in (tmp_path / "suite.md").read_text()) == (
        False,
        True,
    )


def test_the_whole_report_is_written_twice_however_many_cells_there_are(tmp_path, monkeypatch):
    saves, save = [], suite.Report.save
    monkeypatch.setattr(suite.Report, "save", lambda *given: saves.append(1) or save(*given))
    report = suite.run(lambda task: ["aloha"] * 6, "none", jobs=1, out=tmp_path)
    assert (len(report.tasks), len(saves)) == (30, 2)
    assert not (tmp_path / "finished").exists()


def test_every_note_is_printed_though_its_task_was_scored(cli):
    said = cli("suite", "-p", "analytic", "--jobs", 1).stderr
    assert (
        "analytic on none/paper, none/lossy, none/sparse, none/unequal, none/crowd: N <= C+4"
        in said
    )
