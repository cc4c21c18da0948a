import csv
import json
import os
import subprocess
import sys

import pytest
from independent import VALUES
from PIL import Image

COMMAND = [sys.executable, "-m", "aoi_gym"]
FLAT = "import aoi_gym\nprint('chatter')\nflat = aoi_gym.TablePolicy([0.1])\n"


def test_the_default_table_has_each_levels_leaders_and_fits_a_terminal(cli):
    table = cli("bench", "--slots", 2000, "--runs", 20, "--jobs", 1).stdout.split("lower bound")[0]
    levels = [
        {line.split()[0] for line in part.strip().splitlines()[1:]}
        for part in table.split("feedback: ")[1:]
    ]
    assert levels == [
        {"analytic", "aloha", "optimal-aloha", "ata", "jittered-frame", "ppo"},
        {"threshold-aloha", "quick-retry", "sticky-slot", "ppo-ack"},
        {"take-turns", "soft-turns", "ppo-sense"},
        {"whittle", "ppo-central"},
    ]
    assert max(map(len, table.splitlines())) <= 80


def test_rows_come_in_the_order_asked_for(cli_json):
    flags = ["-p", "ATA, aloha", "-p", "markov:r=0.1,s=1", "-w", " 0.9 , 0,1 ,", "--jobs", 1]
    rows = cli_json("bench", *flags)["results"]
    expected = [(w, name) for w in (0.9, 0, 1) for name in ("ata", "aloha", "markov")]
    assert [(row["w"], row["policy"]) for row in rows] == expected
    assert rows[2]["params"] == {"r": 0.1, "s": 1}
    assert rows[2]["objective"] == pytest.approx(0.9 * rows[2]["active"] + 0.1 * rows[2]["passive"])


def test_starvation_in_the_table_and_in_strict_json(cli, cli_json, tmp_path):
    flags = ["bench", "-p", "markov:r=1,s=0", "-p", "aloha", "-C", 50, "--slots", 5000, "--jobs", 1]
    table = cli(*flags, "--out", tmp_path).stdout
    assert table.count("not converged") == 2
    assert "1.350e+23" in table
    rows = cli_json(*flags, "--out", tmp_path)["results"]
    assert [(row["converged"], row["ratio"]) for row in rows] == [(False, None)] * 2
    assert [row["exact"] for row in rows] == [None, pytest.approx((7 / 6) ** 350 / 2)]


def test_a_policy_that_is_not_shipped_is_left_out_with_its_command(cli):
    result = cli("bench", "-N", 9, "-z", 5, "-p", "ppo,aloha", "--jobs", 1)
    assert "ppo" not in result.stdout
    assert "aoi-gym train -N 9 -C 2 -w 0.5 -z 5 --out" in result.stderr


def test_out_writes_data_and_plots_and_a_users_text_stays_text(cli_json, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "=$\\frac$ [bold] é.py").write_text(FLAT)
    name, out = "=$\\frac$ [bold] é.py:flat", tmp_path / "mes résultats"
    rows = cli_json("bench", "-p", name, "-p", "ata", "-w", "0.2,1", "--jobs", 1, "--out", out)[
        "results"
    ]
    saved = json.loads((out / "results.json").read_text())
    assert (saved["format_version"], saved["results"]) == (4, rows)
    table = list(csv.DictReader((out / "results.csv").read_text("utf-8").splitlines()))
    assert table[0]["policy"] == f"'{name}"
    assert [float(line["objective"]) for line in table] == [row["objective"] for row in rows]
    plots = {file.stem for file in out.glob("*.png") if Image.open(file).width > 500}
    assert plots == {
        "objective",
        "objective_vs_w",
        "tradeoff",
        "tails",
        "attempt_chance",
        "behaviour",
    }


def test_an_ascii_console_and_a_closed_pipe(tmp_path):
    (tmp_path / "é日.py").write_text(FLAT)
    command = [*COMMAND, "bench", "-p", f"{tmp_path}/é日.py:flat"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii", "COLUMNS": "30"}
    done = subprocess.run(command, capture_output=True, env=environment, check=True)
    assert b"11.594" in done.stdout
    process = subprocess.Popen([*command, "--json"], stdout=subprocess.PIPE, stderr=subprocess.PIPE)
    process.stdout.close()
    assert b"Traceback" not in process.communicate()[1]


def test_solve(cli, cli_json, tmp_path):
    found = cli_json("solve", "-z", 2, "--out", tmp_path)
    assert (found["paper"]["s"], found["exact"]["s"], found["theorem3_applies"]) == (1, 1, True)
    assert found["exact"]["objective"] == pytest.approx(312.73, abs=0.01)
    assert found["paper"]["objective"] == pytest.approx(347.1, abs=0.2)
    assert Image.open(tmp_path / "objective_map.png").width > 500
    assert "does not apply" in cli("solve", "-N", 2, "-C", 1, "-w", 1).stdout


@pytest.mark.parametrize(
    "flags", ["-w 0", "-w 1", "-N 2", "-N 10000", "-C 50 -z 8", "-N 2 -C 50000"]
)
def test_solve_at_the_extremes(cli_json, flags):
    found = cli_json("solve", *flags.split())
    assert (
        found["lower_bound"]
        <= found["exact"]["objective"]
        <= found["paper"]["exact_objective"] * (1 + 1e-9)
    )


def test_reproduce_agrees_with_independent_values(cli, tmp_path):
    printed = cli("reproduce", "--out", tmp_path, "--paper-only", "--jobs", 1).stdout
    data = json.loads((tmp_path / "data.json").read_text())
    rows = {(r["policy"], r["n_clusters"], r["z"], r["w"]): r for r in data["results"]}
    for case in VALUES["paper_grid"]:
        for name in ("analytic", "aloha", "optimal-aloha"):
            row, exact = (
                rows[name, case["C"], case["z"], case["w"]],
                case[f"{name.replace('-', '_')}_exact"],
            )
            assert row["second_order_objective"] == pytest.approx(case["analytic_second_order"])
            assert row["objective"] == pytest.approx(
                exact, abs=2.5 * (row["ci95"][1] - row["objective"])
            )
    text = " ".join(printed.split())
    for expected in ("3.9% on exact", "8.6% on exact", "formula is exact", "C=2 z=2 w=0 (+2.8%)"):
        assert expected in text
    assert "ata at C=2 z=1 w=0.1" in text
    assert "ata at C=4 z=1 w=0.4" in text
    assert (tmp_path / "paper_figure.pdf").read_bytes().startswith(b"%PDF")


def test_reproduce_adds_the_learned_figures(cli, tmp_path):
    cli("reproduce", "--out", tmp_path, "-C", 2, "-z", 1, "-w", 0.5, "--jobs", 1)
    assert {file.stem for file in tmp_path.glob("*.png")} == {
        "paper_figure",
        "learned_figure",
        "learned_chances",
    }


def test_render(cli, tmp_path):
    cli("render", "-p", "schedule", "--slots", 4, "--erasure", 0.2, "--out", tmp_path)
    assert Image.open(tmp_path / "channel.gif").n_frames == 4
    colours = {colour for _, colour in Image.open(tmp_path / "channel.png").getcolors(10**6)}
    assert (0, 158, 115) in colours
