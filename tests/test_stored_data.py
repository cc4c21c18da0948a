"""Files written by each released format version keep opening. Never regenerate them."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from aoi_gym import Scenario, __version__, evaluate, load_results, suite, sweep
from aoi_gym.agents import load_policy, train

V1 = Path(__file__).parent / "stored" / "v1"
V2, V3 = V1.with_name("v2"), V1.with_name("v3")


def test_version_1_results_open_whole():
    written = json.loads((V1 / "sweep" / "results.json").read_text())["results"]
    opened = load_results(V1 / "sweep")
    assert len(opened) == 2
    assert all(old.items() <= new.items() for old, new in zip(written, opened, strict=True))


def test_a_version_1_policy_acts_as_it_did():
    probabilities = load_policy(V1 / "run").actor.transmit_probabilities(
        np.float32([[0, 0.3, 1, 0.5, 0]])
    )
    assert probabilities == pytest.approx([0.34012122], rel=1e-6)
    assert evaluate(V1 / "run", Scenario(2, 1), slots=2000).objective == pytest.approx(
        3.38, rel=0.03
    )


def test_a_version_1_checkpoint_resumes(tmp_path):
    folder = shutil.copytree(V1 / "run", tmp_path / "run")
    train(folder, resume=True, steps=480)
    curve = json.loads((folder / "run.json").read_text())["validations"]
    assert [point["steps"] for point in curve] == [160, 400, 480]


@pytest.mark.parametrize("kind", ["none", "central", "markov"])
def test_a_version_1_checkpoint_of_each_kind_resumes(tmp_path, kind):
    folder = shutil.copytree(V1 / f"run-{kind}", tmp_path / "run")
    before = json.loads((folder / "run.json").read_text())["validations"]
    train(folder, resume=True, steps=480)
    after = json.loads((folder / "run.json").read_text())["validations"]
    assert (after[: len(before)], after[-1]["steps"]) == (before, 480)


def holds(new, old):
    """Whether every stored key is still written, with the same value."""
    if isinstance(old, dict):
        return all(
            holds(new[key], old[key]) for key in old.keys() - {"package_version", "format_version"}
        )
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


def test_a_solution_keeps_its_keys_and_values(cli, tmp_path):
    cli("solve", "-N", 3, "--out", tmp_path)
    new, old = (
        json.loads((at / "solution.json").read_text()) for at in (tmp_path, V1 / "solution")
    )
    assert holds(new, old)


@pytest.mark.parametrize("release", [V1, V2, V3], ids=["v1", "v2", "v3"])
def test_a_reproduction_keeps_its_keys(cli, tmp_path, release):
    flags = ["-C", 2, "-z", 1, "-w", 0.5, "--slots", 500, "--paper-only", "--jobs", 1]
    cli("reproduce", *flags, "--out", tmp_path)
    new, old = (
        json.loads((at / "data.json").read_text()) for at in (tmp_path, release / "reproduction")
    )
    assert (new["settings"], len(new["claims"])) == (old["settings"], len(old["claims"]))
    for new_row, old_row in zip(new["results"], old["results"], strict=True):
        assert new_row.keys() >= old_row.keys()
        assert holds(new_row, {key: old_row[key] for key in ("policy", "exact", "params")})


def test_a_version_1_sweep_resumes_and_only_corrected_policies_are_scored_again(tmp_path):
    folder = shutil.copytree(V1 / "tuned-sweep", tmp_path / "sweep")
    old = json.loads((folder / "results.json").read_text())["results"]
    grid = {"cluster_size": 3, "n_clusters": 1, "erasure": [0, 0.2], "slots": 500, "jobs": 1}
    with pytest.warns(UserWarning, match="^threshold-aloha changed since"):
        rows = sweep(["aloha", "threshold-aloha", "schedule"], out=folder, **grid)
    assert [row["package_version"] for row in rows] == ["0.1.0", __version__, "0.1.0"] * 2
    assert old[0].items() <= rows[0].items()
    assert (rows[3]["arrival"], rows[3]["classes"][0]["mean_age"]) == (1, old[3]["active_mean"])
    assert len(list((folder / "superseded").iterdir())) == 2


def test_version_2_results_open_whole():
    written = json.loads((V2 / "sweep" / "results.json").read_text())["results"]
    opened = load_results(V2 / "sweep")
    assert len(opened) == 3
    assert all(old.items() <= new.items() for old, new in zip(written, opened, strict=True))


def test_a_version_2_sweep_resumes_without_scoring_again(tmp_path):
    folder = shutil.copytree(V2 / "sweep", tmp_path / "sweep")
    scenario = Scenario(2, 1, erasure=(0.2, 0), arrival=0.5, weights=(3, 1))
    rows = sweep(["analytic", "max-age:idle_after=3"], slots=500, out=folder, **vars(scenario))
    assert [row["package_version"] for row in rows] == ["0.2.0"] * 2


@pytest.mark.parametrize("kind", ["none", "ack", "sense", "central", "markov", "range"])
def test_a_version_2_run_is_scored_and_resumes(tmp_path, kind):
    folder = shutil.copytree(V2 / f"run-{kind}", tmp_path / "run")
    before = json.loads((folder / "run.json").read_text())
    policy = load_policy(folder)
    if kind != "range":
        result = evaluate(policy, policy.scenario, slots=20_000)
        assert result.objective == pytest.approx(policy.origin["validation_objective"], rel=0.05)
    train(folder, resume=True, steps=2 * before["steps"])
    curve = json.loads((folder / "run.json").read_text())["validations"]
    assert curve[:2] == before["validations"]
    assert curve[-1]["steps"] == 2 * before["steps"]


def test_a_version_2_solution_keeps_its_keys_and_values(cli_json):
    old = json.loads((V2 / "solution" / "solution.json").read_text())
    flags = "-N 2 -C 1 --erasure 0.2/0 --arrival 0.5 --weights 3/1"
    assert holds(cli_json("solve", *flags.split()) | {"format": old["format"]}, old)


def test_a_version_1_suite_folder_is_reported_and_resumes(cli, tmp_path):
    folder = shutil.copytree(V2 / "suite", tmp_path / "suite")
    old = json.loads((folder / "suite.json").read_text())
    cli("report", folder)
    assert "| 0.945 |" in (folder / "suite.md").read_text()
    rows = suite.run("max-age:idle_after=4", jobs=1, out=folder).tasks
    assert holds(rows, old["tasks"])
    assert {row["package_version"] for row in rows} == {"0.2.0"}


def test_the_version_1_references_are_those_of_the_first_suite():
    stored = json.loads((V2 / "references.json").read_text())["tasks"]
    assert {name: task.reference for name, task in suite.TASKS.items()} == {
        name: reference["objective"] for name, reference in stored.items()
    }


@pytest.mark.parametrize("kind", ["none", "ack", "sense", "central", "markov", "range"])
def test_a_version_4_run_opens_and_resumes(tmp_path, kind):
    folder = shutil.copytree(V3 / f"run-{kind}", tmp_path / "run")
    before = json.loads((folder / "run.json").read_text())
    assert load_policy(folder).feedback == {"markov": "none", "range": "none"}.get(kind, kind)
    train(folder, resume=True, steps=2 * before["steps"])
    curve = json.loads((folder / "run.json").read_text())["validations"]
    assert curve[:2] == before["validations"]
    assert curve[-1]["steps"] == 2 * before["steps"]


def test_a_version_3_sweep_opens_whole_and_resumes_without_scoring_again(tmp_path):
    folder = shutil.copytree(V3 / "sweep", tmp_path / "sweep")
    written = json.loads((folder / "results.json").read_text())["results"]
    opened = {row["policy"]: row for row in load_results(folder)}
    assert all(old.items() <= opened[old["policy"]].items() for old in written)
    fields = {"erasure": 0.2, "burst": 0.5, "churn": 0.01, "capacity": 2, "price": 1}
    scenario = Scenario(3, 1, penalty="log", **fields)
    rows = sweep(["analytic", "max-age:idle_after=3"], slots=500, out=folder, **vars(scenario))
    assert [row["package_version"] for row in rows] == ["0.4.0"] * 2


def test_a_version_3_solution_keeps_its_keys_and_values(cli_json):
    old = json.loads((V3 / "solution" / "solution.json").read_text())
    flags = "-N 3 -C 1 --price 1 --penalty deadline:9"
    assert holds(cli_json("solve", *flags.split()) | {"format": old["format"]}, old)


def test_a_version_2_suite_folder_is_reported_and_resumes(cli, tmp_path):
    folder = shutil.copytree(V3 / "suite", tmp_path / "suite")
    old = json.loads((folder / "suite.json").read_text())
    cli("report", folder)
    assert f"{old['summary'][0]['score']:.3f}" in (folder / "suite.md").read_text()
    rows = suite.run("max-age:idle_after=4", version=2, jobs=1, out=folder).tasks
    assert holds(rows, old["tasks"])
    assert {row["package_version"] for row in rows} == {"0.4.0"}


def test_an_interrupted_suite_keeps_its_finished_rows(cli, tmp_path):
    folder = shutil.copytree(V3 / "unfinished-suite", tmp_path / "suite")
    cli("report", folder)
    assert "aloha" in (folder / "suite.md").read_text()
    rows = suite.run("aloha", version=2, jobs=1, out=folder).tasks
    assert [row["package_version"] for row in rows].count("0.4.0") == 2


def test_the_references_of_suite_2_are_as_released():
    stored = json.loads((V3 / "references-2.json").read_text())["tasks"]
    assert {name: task.reference for name, task in suite.VERSIONS[2].items()} == {
        name: reference["objective"] for name, reference in stored.items()
    }
