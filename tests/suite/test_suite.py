import json
import re
import shutil
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pytest

from aoi_gym import InputError, Scenario, TablePolicy, load_results, suite
from aoi_gym.learned.shipped import shipped_file
from aoi_gym.suite import TASKS, Report
from aoi_gym.suite.entrants import entries_of

FUNCTION = """
def mine(task):
    if task.name == "none/crowd":
        raise KeyError("too many")
    known = {"none/paper": "analytic", "none/lossy": "markov:r=1,s=0", "none/sparse": "whittle"}
    return known.get(task.name)
"""


@pytest.mark.parametrize("name", ["none/unequal", "sense/sparse", "central/lossy"])
def test_a_task_makes_its_environments(name):
    task = TASKS[name]
    envs = [task.make_env().unwrapped, task.make_sb3_env(2)]
    if task.feedback == "central":
        with pytest.raises(InputError, match="use make_env"):
            task.parallel_env()
    else:
        envs.append(task.parallel_env(history=1))
    assert {(env.scenario, env.simulator.level.name) for env in envs} == {
        (task.scenario, task.feedback)
    }


def test_a_policy_is_scored_alike_on_one_job_on_two_and_resumed(cli, cli_json, tmp_path):
    printed = cli_json("suite", "-p", "analytic", "--jobs", 2, "--out", tmp_path)
    assert printed == suite.run("analytic", jobs=1).to_dict()
    next((tmp_path / "cells").iterdir()).unlink()
    assert printed == suite.run("analytic", jobs=1, out=tmp_path).to_dict()
    row, (mean,) = printed["tasks"][1], printed["summary"]
    assert (row["task"], row["runs"]) == ("none/lossy", 48)
    assert row["score"] == pytest.approx((row["reference"] / row["objective"]) ** 0.5, rel=0.01)
    assert mean["ci95"][0] < mean["score"] == pytest.approx(np.mean(mean["scores"]))
    cli("report", tmp_path, "--out", tmp_path / "again")
    assert (tmp_path / "again" / "suite.md").read_text() == (tmp_path / "suite.md").read_text()
    assert len(load_results(tmp_path)) == 5
    saved = tmp_path / "suite.json"
    saved.write_text(saved.read_text().replace('"analytic"', '"renamed"', 1))
    assert "no row for 'analytic' on 'none/paper'" in cli("report", tmp_path, status=2).stderr


def test_a_policy_may_enter_a_higher_level_but_not_a_lower_one():
    report = suite.run([TablePolicy([0.01]), TablePolicy([0.012])], "ack", jobs=1)
    assert {row["task"][:4] for row in report.tasks} == {"ack/"}
    assert {name: scores.shape for name, scores in report.arrays("ack").items()} == {
        "TablePolicy": (1, 5),
        "TablePolicy#2": (1, 5),
    }
    with pytest.raises(InputError, match="needs feedback 'central'"):
        suite.run("whittle", "sense")


def test_what_is_missing_or_failed_is_shown_and_scores_nothing(cli, tmp_path):
    (tmp_path / "entry.py").write_text(FUNCTION)
    result = cli("suite", "-p", f"{tmp_path}/entry.py:mine", "--json", "--jobs", 1, status=1)
    printed = json.loads(result.stdout)
    rows, (mean,) = printed["tasks"], printed["summary"]
    assert [row["status"] for row in rows] == ["scored", "scored", "failed", "missing", "failed"]
    assert len({tuple(row) for row in rows}) == 1
    assert (mean["score"], mean["unscored"]) == (
        pytest.approx(sum(x["score"] for x in rows) / 5),
        3,
    )
    assert "none/crowd, failed: KeyError: 'too many'" in result.stderr


def test_a_folder_gives_a_row_for_each_task_and_seed(tmp_path):
    for seed, file in enumerate(
        (shipped_file("ppo", TASKS["none/paper"].scenario), shipped_file("ppo-markov", Scenario()))
    ):
        (run := tmp_path / "none" / "paper" / f"seed{seed}").mkdir(parents=True)
        shutil.copy(file, run / "policy.npz")
    report = suite.run(tmp_path, jobs=1)
    (scores,), (mean,) = report.arrays("none").values(), report.summary
    assert (scores.shape, scores[:, 1:].any()) == ((2, 5), False)
    assert scores[0, 0] > scores[1, 0] > 0.3
    assert mean["ci95"][0] < scores[1, 0] / 5 < scores[0, 0] / 5 < mean["ci95"][1]


def test_the_interval_over_training_seeds_is_stratified_by_task():
    scores = np.random.default_rng(0).normal([[0.2], [0.5], [1], [1.5], [2]], 0.1, (5, 40))
    rows = [
        {
            "policy": "p",
            "task": f"ack/{task}",
            "status": "scored",
            "suite_version": 2,
            "score": x,
            "score_ci95": [x, x],
        }
        for task, runs in enumerate(scores)
        for x in runs
    ]
    error = np.sqrt(scores.var(axis=1).sum() / 40) / 5
    assert np.ptp(Report(rows).summary[0]["ci95"]) == pytest.approx(2 * 1.96 * error, rel=0.05)


@pytest.mark.parametrize(
    ("seeds", "spread"), [(1, 0), (3, 0), (10, 0), (3, 0.004), (10, 0.004), (3, 0.05), (10, 0.05)]
)
def test_the_interval_covers_the_true_mean_95_times_in_100_or_more(seeds, spread):
    """Training runs differ by `spread`, and share each task's scoring noise."""
    rng, means = np.random.default_rng(0), np.array([0.5, 0.8, 0.9, 1, 1.2])
    noise, sizes = np.array([2, 3, 3, 4, 5]) / 1000, np.array([0.3, 0.5, 1, 1, 2])
    covered = 0
    for _ in range(2000):
        scores = rng.normal(means, spread * sizes, (seeds, 5)) + rng.normal(0, noise)
        rows = [
            {"policy": "p", "task": f"ack/{task}", "status": "scored", "score": score}
            | {
                "suite_version": 2,
                "score_ci95": [score - 1.96 * noise[task], score + 1.96 * noise[task]],
            }
            for task in range(5)
            for score in scores[:, task]
        ]
        low, high = Report(rows).summary[0]["ci95"]
        covered += low <= means.mean() <= high
    assert 0.935 < covered / 2000 < (0.999 if spread else 0.965)  # Banerjee's errs on the safe side


def test_train_fills_a_folder_that_the_suite_reads(cli, tmp_path, monkeypatch):
    version = 2
    small = {
        name: replace(
            task,
            scenario=Scenario(2, 1),
            method=replace(task.method, runs=4, warmup=99),
            _made_with={},
        )
        for name, task in suite.VERSIONS[version].items()
    }
    for module in ("tasks", "running"):
        monkeypatch.setattr(f"aoi_gym.suite.{module}.VERSIONS", {version: small})
    flags = ["--steps=80", "--copies=2", "--rollout-steps=20", "--validations=1", "--jobs=1"]
    printed = cli("train", "--suite", "--feedback", "none", *flags, "--out", tmp_path).stdout
    assert f"aoi-gym suite --suite-version {version} -p" in printed
    rows = suite.run(tmp_path, version=version, jobs=1).tasks
    assert [(row["run"], row["status"]) for row in rows] == [("seed0", "scored")] * 5
    assert (
        "no scenario flag" in cli("train", "--suite", "-N", 3, "--out", tmp_path, status=2).stderr
    )


def test_a_killed_run_can_be_reported_and_resumes_to_the_same_scores(cli, cli_json, tmp_path):
    flags = ["suite", "-p", "max-age:idle_after=4", "--jobs=1", "--out", str(tmp_path)]
    with subprocess.Popen([sys.executable, "-m", "aoi_gym", *flags]) as process:
        while len(list(tmp_path.glob("cells/*.json"))) < 2:
            assert process.poll() is None
            time.sleep(0.002)
        process.kill()
    cli("report", tmp_path)
    assert re.search(r"\| 0\.9\d\d \|.* missing \|", (tmp_path / "suite.md").read_text())
    assert cli_json(*flags) == suite.run("max-age:idle_after=4", jobs=1).to_dict()


def test_a_folder_may_hold_stable_baselines3_models_among_their_logs(tmp_path):
    from stable_baselines3 import PPO

    model = PPO("MlpPolicy", TASKS["ack/paper"].make_sb3_env(1))
    (folder := tmp_path / "ack" / "paper").mkdir(parents=True)
    model.save(folder / "seed3.zip")
    for name in ("_vecnormalize.pkl", ".monitor.csv", "_1000_steps.zip", ".log"):
        (folder / f"seed3{name}").touch()
    (folder / "seed3_tensorboard").mkdir()
    (folder / "seed4.log").touch()
    (folder / "seeds.txt").touch()
    first, *others = entries_of(tmp_path, None, TASKS)
    assert (first.run, first.policy.policy.feedback) == ("seed3", "ack")
    assert [bool(entry.missing) for entry in others] == [True] * 4
