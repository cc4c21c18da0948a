import hashlib
import io
import json
import re
import shlex
import shutil
import signal
import subprocess
import sys
import time
import zipfile
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from aoi_gym import InputError, Scenario, evaluate
from aoi_gym.agents import load_policy, train
from aoi_gym.model.scenario import scenario_flags
from aoi_gym.support.formats import read_archive

TINY = {"steps": 2000, "copies": 4, "rollout_steps": 20, "validations": 1}
TINY_FLAGS = [f"--{name.replace('_', '-')}={value}" for name, value in TINY.items()]
TINY_FLAGS += ["--no-compare"]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("a run")
    train(folder, steps=1_500_000, validations=3, seed=11)
    return folder


def test_a_short_run_beats_the_paper_and_keeps_its_record(run):
    assert evaluate(run).ratio < 0.9
    record = json.loads((run / "run.json").read_text())
    assert record["finished"]
    assert {"torch", "stable-baselines3", "python"} <= record["versions"].keys()
    curves = EventAccumulator(str(run / "tensorboard")).Reload()
    logged = [point.value for point in curves.Scalars("F/ppo")]
    assert logged == pytest.approx([point["objective"] for point in record["validations"]])
    assert curves.Scalars("F/analytic")[0].value == pytest.approx(11.076, abs=1e-3)


@pytest.mark.slow
def test_a_run_ends_beside_the_best_rule_and_says_when_it_is_weak(cli, tmp_path):
    flags = ["-N", 3, "-C", 1, "-w", 1, *TINY_FLAGS, "--compare", "--out"]
    printed = cli("train", *flags, tmp_path / "untrained").stdout
    found = re.search(r"F = ([\d.]+), and the best rule at none, (\S+), has ([\d.]+\d)", printed)
    assert float(found[3]) == pytest.approx(
        evaluate(found[2], Scenario(3, 1, 1)).objective, rel=0.1
    )
    assert "This run is weak" in printed
    printed = cli("train", *flags, tmp_path / "trained", "--steps=400000", "--copies=64").stdout
    assert ("the best rule" in printed, "weak" in printed) == (True, False)


def test_a_run_is_scored_without_torch(run):
    code = "import sys; sys.modules['torch'] = None; import aoi_gym; aoi_gym.evaluate(sys.argv[1])"
    assert subprocess.run([sys.executable, "-c", code, run], check=False).returncode == 0


def test_a_run_is_never_overwritten_unasked(run, cli):
    before = (run / "policy.npz").read_bytes()
    assert "already holds a run" in cli("train", "--out", run, status=2).stderr
    assert "other settings" in cli("train", "--out", run, "--resume", "-z", 2, status=2).stderr
    assert "Nothing is left" in cli("train", "--out", run, "--resume", "--no-compare").stderr
    assert (run / "policy.npz").read_bytes() == before


def test_the_recorded_command_repeats_the_run(tmp_path, cli):
    first = train(tmp_path, Scenario(3, 1, 0.7), seed=4, **TINY)
    (tmp_path / "notes.txt").write_text("mine")
    cli(*shlex.split(first.origin["command"])[1:], "--out", tmp_path, "--overwrite", "--no-compare")
    assert load_policy(tmp_path).content_digest() == first.content_digest()
    assert (tmp_path / "notes.txt").exists()


@pytest.mark.parametrize(
    ("flags", "level"),
    [
        ("--feedback=ACK", "ack"),
        ("--feedback=central", "central"),
        ("--markov", "none"),
        ("--history=2", "none"),
    ],
)
def test_every_kind_trains_and_can_be_scored(cli, tmp_path, flags, level):
    cli("train", "-N", 3, flags, *TINY_FLAGS, "--out", tmp_path)
    result = evaluate(tmp_path, Scenario(3), slots=2000)
    assert (result.feedback, result.converged) == (level, True)


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes_with_its_optimiser_and_step_count(tmp_path, cli, stop):
    flags = [
        "--steps=224000",
        "--copies=8",
        "--rollout-steps=50",
        "--validations=8",
        "--patience=0",
    ]
    command = [sys.executable, "-m", "aoi_gym", "train", *flags, "--out", tmp_path]
    # A shell starts a background job with Ctrl-C ignored, and children inherit that.
    listen = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, preexec_fn=listen) as process:
        while not (tmp_path / "policy.npz").exists():
            assert process.poll() is None
            time.sleep(0.01)
        process.send_signal(stop)
        said = process.communicate()[1]
    if stop == signal.SIGINT:
        assert (process.returncode, b"--resume" in said, b"Traceback" in said) == (130, True, False)
    stopped = read_archive(tmp_path / "checkpoint.npz", "checkpoint")[0]
    assert 0 < stopped["rollouts"] < 40
    cli("train", "--resume", "--no-compare", "--out", tmp_path)
    header, arrays = read_archive(tmp_path / "checkpoint.npz", "checkpoint")
    assert [point["steps"] for point in header["curve"]] == list(range(28_000, 224_001, 28_000))
    assert header["curve"][0] == stopped["curve"][0]
    assert arrays["learner/step/actor.0.bias"] == 40  # Adam counted every rollout


@pytest.mark.slow
def test_several_runs_go_to_workers_and_equal_local_ones(cli, tmp_path):
    cli("train", "-N", 3, "--seed", "1,2", *TINY_FLAGS, "--jobs", 2, "--out", tmp_path)
    first, second = (
        load_policy(tmp_path / f"none_N3_C2_w0.5_z1_seed{n}").content_digest() for n in (1, 2)
    )
    assert first != second == train(tmp_path / "here", Scenario(3), seed=2, **TINY).content_digest()


def test_a_run_must_fit_the_scenario(run):
    with pytest.raises(InputError, match=r"trained for N=7, C=2.*use -N 7 -C 2"):
        evaluate(run, Scenario(8))
    assert "trained for" in evaluate(run, Scenario(w=0.9)).note


class Touches:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return Path.touch, (self.path,)


def as_npy(array):
    np.save(buffer := io.BytesIO(), array, allow_pickle=True)
    return buffer.getvalue()


def test_damaged_foreign_and_newer_files_are_refused(run, tmp_path):
    file, good = tmp_path / "policy.npz", (run / "policy.npz").read_bytes()
    with zipfile.ZipFile(run / "policy.npz") as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    header = json.loads(members["header.json"])
    changes = [
        ({"header.json": json.dumps(header | {"format_version": 99})}, "upgrade aoi-gym"),
        ({"header.json": json.dumps(header | {"format": "other"})}, "not an aoi-gym policy"),
        ({"header.json": json.dumps(header | {"history": 3})}, "its network has the shape"),
        ({"header.json": json.dumps(header | {"scenario": None})}, "damaged"),
        ({"biases2.npy": as_npy(np.array([np.nan]))}, "finite numbers"),
        ({"biases2.npy": as_npy(np.array([Touches(tmp_path / "ran")]))}, "damaged"),
    ]
    for change, message in changes:
        with zipfile.ZipFile(file, "w") as archive:
            for name, content in (members | change).items():
                archive.writestr(name, content)
        with pytest.raises(InputError, match=message):
            load_policy(tmp_path)
    assert not (tmp_path / "ran").exists()
    for content in (b"", good[:500], good[:900] + b"x" * 50 + good[950:]):
        file.write_bytes(content)
        with pytest.raises(InputError, match="damaged"):
            load_policy(tmp_path)


def test_a_resumed_run_carries_on_from_its_weights(run, tmp_path):
    folder = shutil.copytree(run, tmp_path / "run")
    train(folder, resume=True, steps=1_600_000)
    *_, before, after = json.loads((folder / "run.json").read_text())["validations"]
    assert after["objective"] == pytest.approx(before["objective"], rel=0.02)


@pytest.mark.parametrize(
    ("finished", "note"),
    [(False, "unfinished: train --resume"), ("yes", "finished must be true or false")],
)
def test_an_unfinished_runs_policy_is_scored_with_a_note(run, tmp_path, finished, note):
    folder = shutil.copytree(run, tmp_path / "run")
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"finished": finished}))
    assert note in evaluate(folder, slots=1000).note
    assert not evaluate(run, slots=1000).note


@pytest.mark.parametrize(
    "flags", ["--feedback=none", "--feedback=sense", "--feedback=central", "--markov"]
)
def test_every_kind_trains_with_arrivals_and_unequal_users(cli, tmp_path, flags):
    scenario = Scenario(2, 1, arrival=(0.5, 0.2), weights=(3, 1), erasure=(0.1, 0))
    cli("train", *scenario_flags(scenario).split(), flags, *TINY_FLAGS, "--out", tmp_path)
    assert load_policy(tmp_path).scenario == scenario
    assert evaluate(tmp_path, scenario, slots=5000).ratio < 1.5


@pytest.mark.slow
def test_ranges_train_one_policy_for_all_of_them(cli, tmp_path):
    flags = ["-N", "3..200", "-w", "0.2..1", "--steps=3000000", "--copies=8", "--validations=1"]
    printed = cli("train", *flags, "--batch-size=2048", "--out", tmp_path).stdout
    assert "times analytic across validation scenarios" in printed
    assert (
        load_policy(tmp_path).origin["command"].startswith("aoi-gym train -N 3..200 -C 2 -w 0.2..1")
    )
    for scenario in (Scenario(4, w=0.9), Scenario(200, w=0.2)):
        assert evaluate(tmp_path, scenario).ratio < 0.95
    assert "Nothing is left" in cli("train", "--resume", "--out", tmp_path).stderr
    with pytest.raises(InputError, match=r"trained for N=3\.\.200.*leaves out N=7, C=3"):
        evaluate(tmp_path, Scenario(7, 3))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("-N 9..3", "from low to high"),
        ("-N 3..x", "must be one number"),
        ("-N 4..8 --weights 2/1", "needs equal users"),
        ("-N 3..9 --feedback central", "where single users act"),
        ("-N 3..9 --period 0", "needs a period"),
        ("--observation ranked", "unknown observation"),
        ("--reward log", "unknown reward"),
        ("--markov --starts mixed", "do not apply"),
        ("--period -1", "period"),
        ("--search 1", "search needs one scenario, feedback ack"),
        ("--learners 0", "learners must be"),
    ],
)
def test_a_wrong_range_or_setting_is_refused(cli, tmp_path, flags, message):
    assert message in cli("train", *flags.split(), "--out", tmp_path / "run", status=2).stderr
    assert not (tmp_path / "run").exists()


def test_the_environments_settings_are_settings_of_training_too(cli, tmp_path):
    flags = "--feedback ack --reward own --observation memory --period 9 --starts mixed"
    cli("train", "-N", 3, *flags.split(), *TINY_FLAGS, "--out", tmp_path / "flags")
    settings = {"reward": "own", "observation": "memory", "period": 9, "starts": "mixed"}
    policy = train(tmp_path / "call", Scenario(3), feedback="ack", **settings, **TINY)
    assert policy.content_digest() == load_policy(tmp_path / "flags").content_digest()
    assert "hint period=" in evaluate(policy, Scenario(3), slots=100).note
    plain = train(tmp_path / "plain", Scenario(3), feedback="ack", observation="memory", **TINY)
    assert "hint" not in evaluate(plain, Scenario(3), slots=100).note


def test_a_row_names_the_file_that_scored_it(run):
    digest = hashlib.sha256((run / "policy.npz").read_bytes()).hexdigest()
    assert evaluate(run, slots=1000).policy_file == f"policy.npz sha256:{digest[:12]}"
    assert evaluate("aloha", slots=1000).policy_file == ""
