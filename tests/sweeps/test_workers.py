"""Sweeps on processes and on Dask, where workers fail and commands are killed."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from aoi_gym import InputError, SweepError, load_results, sweep
from aoi_gym.sweeps import workers

POLICIES = """
import os, pathlib, time
import aoi_gym
from sweep_helper import PROBABILITY

class Slow(aoi_gym.Policy):
    def __init__(self, log):
        self.log = log

    def reset(self, scenario, size, rng):
        print("chatter")
        if size < 10 * scenario.n_users:  # a probe, not the scored runs
            return
        with open(self.log, "a") as log:
            log.write(f"{os.getpid()} {scenario.cluster_size}\\n")
        while scenario.cluster_size >= 6 and pathlib.Path(self.log + ".hold").exists():
            time.sleep(0.02)

    def act(self, view, rng):
        return rng.random(len(view.fresh)) < PROBABILITY

class Fragile(aoi_gym.Policy):
    def act(self, view, rng):
        if view.scenario.cluster_size == 3:
            raise KeyError("no rule for three")
        if view.scenario.cluster_size == 4:
            return [True]
        if view.scenario.cluster_size == 6:
            os._exit(9)
        return rng.random(len(view.fresh)) < PROBABILITY
"""


@pytest.fixture
def user_file(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "sweep_helper", raising=False)
    (tmp_path / "sweep_helper.py").write_text("PROBABILITY = 0.1\n")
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


def wait_for(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def started(log):
    """(process, N) of each simulation that `Slow` has begun."""
    return [tuple(map(int, line.split())) for line in log.read_text().splitlines()]


@pytest.mark.slow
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


def test_a_killed_sweep_keeps_its_cells_and_resumes(user_file, tmp_path, cli_json):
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
            wait_for(lambda: log.exists() and 6 in [size for _, size in started(log)])
            with pytest.raises(InputError, match="another aoi-gym command is writing"):
                sweep("aloha", slots=500, out=out)
        finally:
            process.kill()
    assert [row["cluster_size"] for row in load_results(out)] == [3, 4, 5]
    hold.unlink()
    log.write_text("")
    resumed = cli_json(*flags, "--out", out)
    assert {size for _, size in started(log)} >= {6, 7}
    assert resumed == cli_json(*flags)


def test_failing_cells_are_named_and_the_rest_kept(user_file, tmp_path, cli):
    flags = ["-p", f"{user_file}:Fragile", "-N", "3,4,5,6", "--slots", 200, "--jobs", 2]
    result = cli("bench", *flags, "--json", "--out", tmp_path / "out", status=1)
    document = json.loads(result.stdout)
    assert [row["cluster_size"] for row in document["results"]] == [5]
    errors = {failure["cluster_size"]: failure["error"] for failure in document["failures"]}
    assert "KeyError: 'no rule for three'" in errors[3]
    assert "must have shape (800,)" in errors[4]
    assert "worker process died" in errors[6]
    assert "Fragile at N=3, C=2" in result.stderr
    assert load_results(tmp_path / "out") == document["results"]
    with pytest.raises(SweepError) as raised:
        sweep(f"{user_file}:Fragile", cluster_size=[3, 5], slots=200, jobs=1)
    assert (raised.value.rows, raised.value.failures) == (
        document["results"],
        document["failures"][:1],
    )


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


@pytest.mark.slow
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
