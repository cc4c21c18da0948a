import contextlib
import errno
import json
import os
import re
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest

import aoi_gym
from aoi_gym import InputError, Scenario, SweepError, TablePolicy, evaluate, load_results, sweep
from aoi_gym.agents.shipped import shipped_file
from aoi_gym.files import sole_writer
from aoi_gym.scoring.evaluation import Method
from aoi_gym.sweeps import workers

POLICIES = """
import os, pathlib, time
import aoi_gym
from sweep_helper import CHANCE

class Slow(aoi_gym.Policy):
    def __init__(self, log):
        self.log = log

    def reset(self, scenario, size, rng):
        print("chatter")
        if size != 10 * scenario.n_users:  # a probe, not the scored runs
            return
        with open(self.log, "a") as log:
            log.write(f"{os.getpid()} {scenario.cluster_size}\\n")
        while scenario.cluster_size >= 6 and pathlib.Path(self.log + ".hold").exists():
            time.sleep(0.02)

    def act(self, view, rng):
        return rng.random(len(view.fresh)) < CHANCE

class Fragile(aoi_gym.Policy):
    def act(self, view, rng):
        if view.scenario.cluster_size == 3:
            raise KeyError("no rule for three")
        if view.scenario.cluster_size == 4:
            return [True]
        if view.scenario.cluster_size == 6:
            os._exit(9)
        return rng.random(len(view.fresh)) < CHANCE
"""


@pytest.fixture
def user_file(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "sweep_helper", raising=False)
    (tmp_path / "sweep_helper.py").write_text("CHANCE = 0.1\n")
    (tmp_path / "mine.py").write_text(POLICIES)
    return tmp_path / "mine.py"


def dask_settings(folder):
    return {
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
        "local_directory": str(folder),
        "scheduler_kwargs": {"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def started(log):
    """(process, N) of each simulation that `Slow` has begun."""
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]


def test_rows_equal_evaluate_and_drop_into_pandas():
    rows = sweep(["aloha", "analytic"], w=[0.2, 0.8], z=(1, 2), slots=5000, jobs=1)
    assert rows[-1] == evaluate("analytic", Scenario(w=0.8, z=2), slots=5000).to_dict()
    assert pd.DataFrame(rows).pivot(index=["w", "z"], columns="policy", values="ratio").shape == (
        4,
        2,
    )


def test_work_that_differs_only_in_w_or_z_is_simulated_once(monkeypatch):
    simulated, simulate = [], Method.simulate
    monkeypatch.setattr(Method, "simulate", lambda *a: simulated.append(a) or simulate(*a))
    function = aoi_gym.as_policy(lambda seen, rng: rng.random(len(seen)) < 0.1)
    rows = sweep(
        ["aloha", "ata", function], n_clusters=[1, 2], w=[0, 0.5, 1], z=[1, 2], slots=100, jobs=1
    )
    assert (len(rows), len(simulated)) == (36, 6)


def test_a_network_is_simulated_once_unless_its_weights_differ(monkeypatch):
    simulated, simulate = [], Method.simulate
    monkeypatch.setattr(Method, "simulate", lambda *a: simulated.append(a) or simulate(*a))
    quick = {"slots": 100, "warmup": 0, "jobs": 1}
    one_network = shipped_file("ppo-central", Scenario())
    rows = sweep(one_network, w=[0.2, 0.5], z=[1, 2], **quick)
    assert (len(rows), len(simulated)) == (4, 1)
    assert rows[-1] == evaluate(one_network, Scenario(z=2), slots=100, warmup=0).to_dict()
    simulated.clear()
    sweep("ppo-central", z=[1, 2], **quick)
    assert len(simulated) == 2


def test_one_job_two_jobs_and_dask_agree_though_a_worker_is_killed(user_file, tmp_path):
    from distributed import LocalCluster

    log = tmp_path / "log"
    policies = [f"{user_file}:Slow:log={log}", "analytic"]
    grid = {"cluster_size": range(3, 9), "slots": 500}
    expected = sweep(policies, jobs=1, **grid)
    assert sweep(policies, jobs=2, **grid) == expected

    log.write_text("")
    (hold := tmp_path / "log.hold").touch()
    with (
        LocalCluster(n_workers=2, **dask_settings(tmp_path)) as cluster,
        ThreadPoolExecutor() as pool,
    ):
        running = pool.submit(sweep, policies, dask=cluster.scheduler_address, **grid)
        try:
            victim, size = wait_for(lambda: [each for each in started(log) if each[1] >= 6])[0]
            user_file.unlink()  # the restarted worker can only get the code from the task
            os.kill(victim, 9)
        finally:
            hold.unlink()
        assert running.result() == expected
    assert [each[1] for each in started(log)].count(size) == 2


def test_a_killed_sweep_resumes_without_redoing_cells(user_file, tmp_path, cli_json):
    log, out, hold = tmp_path / "log", tmp_path / "out", tmp_path / "log.hold"
    flags = [
        "bench",
        "-p",
        f"{user_file}:Slow:log={log}",
        "-N",
        "3,4,5,6,7",
        "--slots",
        "500",
        "--jobs",
        "1",
    ]
    hold.touch()
    with subprocess.Popen([sys.executable, "-m", "aoi_gym", *flags, "--out", out]) as process:
        try:
            wait_for(lambda: log.exists() and len(started(log)) == 4)
            with pytest.raises(InputError, match="another aoi-gym command is writing"):
                sweep("aloha", slots=500, out=out)
        finally:
            process.kill()
    assert [row["cluster_size"] for row in load_results(out)] == [3, 4, 5]
    hold.unlink()
    log.write_text("")
    resumed = cli_json(*flags, "--out", out)
    assert [size for _, size in started(log)] == [6, 7]
    assert resumed == cli_json(*flags)


def test_failing_cells_are_named_and_the_rest_kept(user_file, tmp_path, cli):
    flags = ["-p", f"{user_file}:Fragile", "-N", "3,4,5,6", "--slots", 200, "--jobs", 2]
    result = cli("bench", *flags, "--json", "--out", tmp_path / "out", status=1)
    document = json.loads(result.stdout)
    assert [row["cluster_size"] for row in document["results"]] == [5]
    errors = {failure["cluster_size"]: failure["error"] for failure in document["failures"]}
    assert "KeyError: 'no rule for three'" in errors[3]
    assert "must have shape (16,)" in errors[4]
    assert "worker process died" in errors[6]
    assert "Fragile at N=3, C=2" in result.stderr
    assert load_results(tmp_path / "out") == document["results"]
    with pytest.raises(SweepError) as raised:
        sweep(f"{user_file}:Fragile", cluster_size=[3, 5], slots=200, jobs=1)
    assert (raised.value.rows, raised.value.failures) == (
        document["results"],
        document["failures"][:1],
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
        (lambda text: text.replace('"format_version": 2', '"format_version": 3'), "upgrade"),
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


@pytest.mark.parametrize("address", ["127.0.0.1", "127.0.0.1:port", "carrier://127.0.0.1:1"])
def test_a_malformed_address(cli, address):
    assert "expected tcp://HOST:PORT" in cli("bench", "--dask", address, status=2).stderr


def test_an_unreachable_scheduler(cli, monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        result = cli("bench", "-p", "aloha", "--dask", address, status=2)
    assert f"cannot reach a Dask scheduler at '{address}'" in result.stderr


def test_a_scripts_own_class_resumes_until_it_is_edited(tmp_path):
    script = """
import aoi_gym
CHANCE = {}
class Mine(aoi_gym.TablePolicy):
    def table(self, scenario):
        super().__init__()
        return [CHANCE]
from aoi_gym.scoring.evaluation import Method
simulate = Method.simulate
Method.simulate = lambda *arguments: print("simulated") or simulate(*arguments)
aoi_gym.sweep(Mine(), slots=500, out="out")
"""

    def plans(chance):
        command = [sys.executable, "-c", script.format(chance)]
        return (
            b"simulated"
            in subprocess.run(command, cwd=tmp_path, capture_output=True, check=True).stderr
        )

    assert [plans(0.1), plans(0.1), plans(0.2)] == [True, False, True]


def test_dask_blames_only_the_cell_that_kills_its_worker(user_file, tmp_path):
    import dask
    from distributed import LocalCluster

    grid = {"cluster_size": [6, 5, 7, 8], "slots": 100}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        LocalCluster(n_workers=1, **dask_settings(tmp_path)) as cluster,
        pytest.raises(SweepError) as raised,
    ):
        sweep(f"{user_file}:Fragile", dask=cluster.scheduler_address, **grid)
    assert [each["cluster_size"] for each in raised.value.failures] == [6]
    assert len(raised.value.rows) == 3


def test_workers_do_not_outlive_a_killed_command(user_file, tmp_path):
    log = tmp_path / "log"
    (tmp_path / "log.hold").touch()
    flags = ["bench", "-p", f"{user_file}:Slow:log={log}", "-N", "6,7", "--jobs", "2"]
    with subprocess.Popen([sys.executable, "-m", "aoi_gym", *flags]) as process:
        try:
            busy = psutil.Process(wait_for(lambda: log.exists() and started(log))[0][0])
        finally:
            process.kill()
    try:
        wait_for(lambda: not busy.is_running() or busy.status() == psutil.STATUS_ZOMBIE, seconds=20)
    finally:
        with contextlib.suppress(psutil.NoSuchProcess):
            busy.kill()
