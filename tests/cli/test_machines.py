"""Ordinary set-ups on which nothing may hang, crash or go quiet."""

import os
import pty
import resource
import shutil
import subprocess
import sys
import types
from pathlib import Path

import gymnasium as gym
import pytest

import aoi_gym
from aoi_gym.support import cache as disk_cache

DRAW = """
import numpy as np
from aoi_gym.model import randomness
print(randomness.draws(np.zeros(1, np.uint64), 0, 1)[0, 0], len(randomness._fill.stats.cache_hits))
"""
PROBE = """
from aoi_gym.compiler.jit import helper, kernel
from aoi_gym.model.scenario import weighted_sum

helper(weighted_sum)

@kernel
def passive_cost():
    return weighted_sum(0.0, 0.0, 1.0)
"""


def test_the_kernel_cache_is_used_but_never_trusted(tmp_path):
    package = shutil.copytree(Path(aoi_gym.__file__).parent, tmp_path / "aoi_gym")
    cache, helper = tmp_path / "cache", package / "model" / "randomness.py"

    def draw(**options):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
        command = [sys.executable, "-B", "-c", DRAW]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, **options).split()

    def no_room():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))

    value, _ = draw(preexec_fn=no_room)
    assert not list(cache.rglob("*.*"))
    assert [draw(), draw()] == [[value, b"0"], [value, b"1"]]
    for file in cache.rglob("*.kernel"):
        content = file.read_bytes()
        file.write_bytes(content[:500] + bytes(100) + content[600:])
    assert draw() == [value, b"0"]
    helper.write_text(helper.read_text().replace("np.uint64(31)", "np.uint64(29)"))
    assert draw()[0] != value


def test_code_that_was_imported_before_an_edit_is_not_filed_under_the_edit(tmp_path):
    package = shutil.copytree(Path(aoi_gym.__file__).parent, tmp_path / "aoi_gym")
    edit = f"""
import pathlib, aoi_gym
file = pathlib.Path({str(package / "model" / "scenario.py")!r})
file.write_text(file.read_text().replace("return passive", "return 2 * passive"))
"""
    (package / "probe.py").write_text(PROBE)
    probe = "import aoi_gym.probe; print(aoi_gym.probe.passive_cost())"

    def cost(code):
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        command = [sys.executable, "-B", "-c", code]
        return float(subprocess.check_output(command, cwd=tmp_path, env=environment))

    assert [cost(edit + probe), cost(probe)] == [1, 2]


def test_the_kernel_cache_drops_its_oldest_files(tmp_path, monkeypatch):
    monkeypatch.setattr(disk_cache, "cache_folder", lambda: tmp_path)
    monkeypatch.setattr(disk_cache, "_FILES_KEPT", 2)
    for age, name in enumerate(["c.kernel", "a.kernel", "b.kernel", "notes.txt"]):
        (tmp_path / name).touch()
        os.utime(tmp_path / name, (100 - age, 100 - age))
    disk_cache._drop_old_files.__wrapped__("kernel")
    assert {file.name for file in tmp_path.iterdir()} == {"c.kernel", "a.kernel", "notes.txt"}


def test_bench_speaks_before_it_loads_anything_heavy(tmp_path):
    code = """
import sys, aoi_gym.cli
aoi_gym.cli.terminal.remark = lambda text: sys.exit(f"{text} {'numba' in sys.modules}")
aoi_gym.cli.main(["bench", "-p", "aloha,ata"])
"""
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    said = subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True).stderr
    assert said.startswith(b"The first run compiles")
    assert said.endswith(b"False\n")


def test_results_reach_a_file_while_a_bar_is_on_the_terminal():
    code = "from aoi_gym.support.progress import progress\nwith progress('Work'): print('F = 1')"
    screen, terminal = pty.openpty()
    try:
        environment = os.environ | {"TERM": "xterm"}
        printed = subprocess.check_output(
            [sys.executable, "-c", code], stderr=terminal, env=environment
        )
        assert b"\x1b[" in os.read(screen, 4096)
    finally:
        os.close(screen)
        os.close(terminal)
    assert printed == b"F = 1\n"


def test_a_notebook_gets_one_moving_picture_in_each_cell(monkeypatch):
    shell, outputs = types.SimpleNamespace(kernel=True, execution_count=1), []

    def display(picture, display_id):
        outputs.append([picture])
        return types.SimpleNamespace(update=outputs[-1].append)

    env = gym.make("AoI/User-v0", render_mode="human")
    ipython = types.SimpleNamespace(get_ipython=lambda: shell, version_info=(9, 0))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setitem(
        sys.modules, "IPython.display", types.SimpleNamespace(display=display, Image=bytes)
    )
    env.reset(seed=0)
    shell.execution_count = 2
    for _ in range(2):
        env.step(1)
    assert [len(set(frames)) for frames in outputs] == [1, 2]
    assert outputs[1][0].startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "policy", ["aloha", "slot-keeping:period=9,leave=0", "thinning:threshold=9", "ppo-central"]
)
@pytest.mark.slow
def test_scores_are_the_same_with_compilation_switched_off(policy):
    call = f"aoi_gym.evaluate({policy!r}, runs=2, slots=50, warmup=0).objective"
    command = [sys.executable, "-c", f"import aoi_gym; print({call})"]
    printed = subprocess.check_output(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"})
    assert float(printed) == pytest.approx(eval(call))


SIBLINGS = """
import sys, numpy as np
from aoi_gym.compiler.jit import kernel
from aoi_gym.compiler.pointers import address_of, call_at

def giving(number):
    def give(found, place):
        found[place] = number
    return kernel(give, number)

ask = kernel(lambda address, found, place: call_at(address, (found, place)), cached=False)
found = np.zeros(2 * len(sys.argv[1:]), int)
addresses = [address_of(kernel, found, 0) for kernel in [giving(int(x)) for x in sys.argv[1:]]]
for place, address in enumerate(addresses * 2):
    ask(address, found, place)
print(found.tolist())
"""


def test_kernels_of_one_closure_stay_apart_though_each_was_cached_by_its_own_process(tmp_path):
    (script := tmp_path / "siblings.py").write_text(SIBLINGS)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    for numbers in ("1", "2", "12"):
        printed = subprocess.check_output([sys.executable, script, *numbers], env=environment)
    assert len(list(tmp_path.glob("*/*.kernel"))) == 2
    assert printed.strip() == b"[1, 2, 1, 2]"
