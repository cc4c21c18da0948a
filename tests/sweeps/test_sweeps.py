import errno
import os
import re

import pandas as pd
import pytest

from aoi_gym import InputError, Scenario, TablePolicy, evaluate, load_results, sweep
from aoi_gym.support.files import sole_writer


def test_rows_equal_evaluate_and_drop_into_pandas():
    rows = sweep(["aloha", "analytic"], w=[0.2, 0.8], z=(1, 2), slots=5000, jobs=1)
    assert rows[-1] == evaluate("analytic", Scenario(w=0.8, z=2), slots=5000).to_dict()
    assert pd.DataFrame(rows).pivot(index=["w", "z"], columns="policy", values="ratio").shape == (
        4,
        2,
    )


def test_other_settings_never_mix_with_saved_results(tmp_path):
    rows = sweep("aloha", slots=500, out=tmp_path)
    with pytest.raises(InputError, match=r"slots 500 \(now 600\)"):
        sweep("aloha", slots=600, out=tmp_path)
    assert load_results(tmp_path) == rows


def test_a_changed_policy_is_scored_again_and_its_old_cells_kept(tmp_path):
    file, out = tmp_path / "rule.py", tmp_path / "out"
    source = "import aoi_gym\nclass Rule(aoi_gym.TablePolicy):\n  def table(self, s): return [{}]"
    file.write_text(source.format(0.1))
    sweep([f"{file}:Rule", TablePolicy([0.1])], out=out, jobs=1)
    file.write_text(source.format(0.2))
    with pytest.warns(UserWarning, match="changed since"):
        sweep([f"{file}:Rule", TablePolicy([0.2])], out=out, jobs=1)
    assert [row["attempts"] for row in load_results(out)] == pytest.approx([1.4, 1.4], rel=0.01)
    assert len(list((out / "superseded").iterdir())) == 2


def test_two_objects_of_one_class_keep_their_own_cells(tmp_path):
    rows = sweep([TablePolicy([0.1]), TablePolicy([0.2])], out=tmp_path, jobs=1)
    assert [row["policy"] for row in rows] == ["TablePolicy", "TablePolicy#2"]
    assert load_results(tmp_path) == rows


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:100], "damaged"),
        (lambda text: "[]", "not an aoi-gym cell"),
        (lambda text: text.replace('"ci95"', '"other"'), "lacks 'ci95'"),
        (lambda text: text.replace('"format_version": 4', '"format_version": 99'), "upgrade"),
        (
            lambda text: re.sub(r'"objective": [\d.]+', '"objective": "1,5"', text),
            "objective cannot be '1,5'",
        ),
        (
            lambda text: re.sub(r'"objective": [\d.]+', '"objective": 1.5', text),
            "does not fit ci95",
        ),
        (lambda text: text.replace('"converged": true', '"converged": "no"'), "converged cannot"),
        (lambda text: text.replace('"feedback": "none"', '"feedback": "non"'), "unknown feedback"),
        (lambda text: text.replace('"n_clusters": 2', '"n_clusters": 3'), "should be for N=7, C=2"),
    ],
)
def test_a_bad_cell_file_is_named(tmp_path, damage, message):
    sweep("aloha", slots=500, out=tmp_path)
    (cell,) = (tmp_path / "cells").iterdir()
    cell.write_text(damage(cell.read_text()))
    with pytest.raises(InputError, match=f"{cell.name}.*{message}"):
        sweep("aloha", slots=500, out=tmp_path)


def test_a_full_disk_is_reported_and_loses_nothing(tmp_path, cli, monkeypatch):
    def full(descriptor):
        raise OSError(errno.ENOSPC, "No space left on device")

    rows = sweep("aloha", out=tmp_path)
    monkeypatch.setattr(os, "fsync", full)
    result = cli("bench", "-p", "aloha,ata", "--out", tmp_path, status=1)
    assert f"No space left on device: {tmp_path}" in result.stderr
    assert load_results(tmp_path) == rows
    assert not list(tmp_path.rglob("*.partial"))


def test_unusable_folders_are_refused_before_any_work(tmp_path, cli):
    (tmp_path / "file").touch()
    for out in (tmp_path / "file", tmp_path / "file" / "below"):
        assert "cannot write to the folder" in cli("bench", "--out", out, status=2).stderr
    with sole_writer(tmp_path):
        assert "another aoi-gym command" in cli("bench", "--out", tmp_path, status=2).stderr


def test_only_a_field_that_was_swept_gets_a_figure(cli, tmp_path):
    cli(
        "bench", "-p", "aloha", "--erasure", "0,0.1", "--slots", 500, "--jobs", 1, "--out", tmp_path
    )
    assert [file.stem for file in tmp_path.glob("objective_vs*.png")] == ["objective_vs_erasure"]


def test_a_cell_that_is_refused_beside_one_that_works_exits_with_one(cli):
    flags = ["-p", "analytic:precision=0.2", "-N", "4,9", "--slots", 500, "--jobs", 1]
    assert "1 of 2 cells failed" in cli("bench", *flags, status=1).stderr


def test_a_dict_is_never_read_as_its_keys():
    with pytest.raises(InputError, match="got the dict"):
        sweep("aloha", z={1: 2})
