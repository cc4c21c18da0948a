"""The files of every release keep opening, whole. Never record them again."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from aoi_gym import Scenario, as_policy, evaluate, load_results, suite, sweep
from aoi_gym.agents import load_policy, train

STORED = Path(__file__).parent / "stored"
#: What each policy scored in 0.5.0, in the scenario of its training.
SCORES = json.loads((STORED / "scores.json").read_text())


def each(pattern):
    found = sorted(str(path.relative_to(STORED)) for path in STORED.glob(pattern))
    assert found
    return pytest.mark.parametrize("name", found)


def read(file):
    return json.loads(file.read_text())


def holds(new, old):
    """Whether every stored key is still there, with the same value."""
    if isinstance(old, dict):
        keys = old.keys() - {"package_version", "format_version"}
        return all(holds(new[key], old[key]) for key in keys)
    if isinstance(old, list):
        return len(new) == len(old) and all(map(holds, new, old))
    return new == (pytest.approx(old, rel=1e-6) if isinstance(old, float) else old)


@pytest.mark.parametrize("name", SCORES)
def test_a_policy_or_a_model_keeps_its_score(name):
    old, file = SCORES[name], STORED / name
    if file.suffix == ".zip":
        normaliser = next(file.parent.glob(f"{file.stem}_vecnormalize.pkl"), None)
        policy = as_policy(file, normalizer=normaliser)
    else:
        policy = load_policy(file)
    scenario = getattr(policy, "scenario", None) or policy.trained_in or Scenario()
    result = evaluate(policy, scenario, old["runs"], old["slots"], warmup=old["warmup"])
    allowed = 2 * np.hypot(old["margin"], np.ptp(result.ci95) / 2)  # four standard errors
    assert result.objective == pytest.approx(old["objective"], abs=allowed)


@each("v*/run*")
def test_a_run_resumes_and_keeps_its_curve(name, tmp_path):
    folder = shutil.copytree(STORED / name, tmp_path / "run")
    before = read(folder / "run.json")
    train(folder, resume=True, steps=before["steps"] + 1)
    after = read(folder / "run.json")
    assert after["steps"] > before["steps"]
    for old, new in zip(before["validations"], after["validations"], strict=False):
        assert (new["steps"], new["objective"]) == (old["steps"], old["objective"])


@each("v*/*sweep")
def test_a_sweep_opens_whole_and_is_reported(name, cli, tmp_path):
    opened = load_results(STORED / name)
    written = read(STORED / name / "results.json")["results"]
    assert len(opened) == len(written)
    assert all(any(old.items() <= new.items() for new in opened) for old in written)
    cli("report", STORED / name, "--out", tmp_path)


def test_an_old_sweep_is_carried_on_and_loses_no_cell(tmp_path):
    folder = shutil.copytree(STORED / "v1" / "tuned-sweep", tmp_path / "sweep")
    before = {file.read_bytes() for file in folder.glob("cells/*")}
    grid = {"cluster_size": 3, "n_clusters": 1, "erasure": [0, 0.2], "slots": 500, "jobs": 1}
    with pytest.warns(UserWarning, match="evaluated again"):
        rows = sweep(["aloha", "threshold-aloha", "schedule"], out=folder, **grid)
    assert len(rows) == len(load_results(folder)) == 6
    assert before <= {file.read_bytes() for file in folder.glob("*/*")}


@pytest.mark.parametrize(
    ("release", "flags"),
    [
        ("v1", "-N 3"),
        ("v2", "-N 2 -C 1 --erasure 0.2/0 --arrival 0.5 --weights 3/1"),
        ("v3", "-N 3 -C 1 --price 1 --penalty deadline:9"),
        ("v4", "-N 3 -C 1 --erasure 0.2"),
    ],
)
def test_a_solution_keeps_its_keys_and_values(cli_json, release, flags):
    old = read(STORED / release / "solution" / "solution.json")
    assert holds(cli_json("solve", *flags.split()) | {"format": old["format"]}, old)


def test_a_reproduction_keeps_its_keys(cli, tmp_path):
    flags = ["-C", 2, "-z", 1, "-w", 0.5, "--slots", 500, "--paper-only", "--jobs", 1]
    cli("reproduce", *flags, "--out", tmp_path)
    new = read(tmp_path / "data.json")
    for old in map(read, STORED.glob("v*/reproduction/data.json")):
        assert (new["settings"], len(new["claims"])) == (old["settings"], len(old["claims"]))
        for new_row, old_row in zip(new["results"], old["results"], strict=True):
            assert new_row.keys() >= old_row.keys()
            assert holds(new_row, {key: old_row[key] for key in ("policy", "exact", "params")})


@each("v*/*/suite.json")
def test_a_suites_folder_is_reported(name, cli, tmp_path):
    old = read(STORED / name)
    cli("report", (STORED / name).parent, "--out", tmp_path)
    table, version = (tmp_path / "suite.md").read_text(), old.get("suite_version", 1)
    assert ("The open track" if version == "open" else f"Suite {version}") in table
    assert all(f"{row['score']:.3f}" in table for row in old["tasks"] if row["score"])


def test_an_interrupted_suite_keeps_its_finished_rows(cli, tmp_path):
    cli("report", STORED / "v3" / "unfinished-suite", "--out", tmp_path)
    assert (tmp_path / "suite.md").read_text().count("missing") == 3


@pytest.mark.parametrize(("release", "version"), [("v3", 2), ("v4", "open")])
def test_the_references_are_as_released(release, version):
    stored = read(STORED / release / f"references-{version}.json")["tasks"]
    assert {name: task.reference for name, task in suite.VERSIONS[version].items()} == {
        name: reference["objective"] for name, reference in stored.items()
    }
