"""This checkout against an earlier commit, taking turns on an idle machine. It needs git.

Usage: python benchmarks/against_release.py [COMMIT [PART OF A CASE'S NAME ...]]
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

LAST_RELEASE, ROOT = "04aa9f5", Path(__file__).parents[1]
#: A command's arguments, and what it finds in the cache from its first run.
COMMANDS = {
    "a first bench": ("bench", ()),
    "bench again": ("bench", ("kernel",)),
    "bench in a new scenario": ("bench -N 10 --erasure 0.1", ("kernel",)),
    "a suite level": ("suite --suite-version 2 -p sticky-slot", ("kernel",)),
    "reproduce": ("reproduce --out {}", ("kernel", "tuning")),
    "train": ("train --no-compare --out {}", ("kernel",)),
}
#: Python that prepares, and then what is timed.
CALLS = {
    "scoring analytic": ("", "aoi_gym.evaluate('analytic')"),
    "scoring a stock network": (
        "from stable_baselines3 import PPO; task = aoi_gym.suite.task('ack/paper');"
        "model = PPO('MlpPolicy', task.make_sb3_env(), seed=0, **task.ppo_settings).learn(2e6)",
        "task.evaluate(aoi_gym.as_policy(model))",
    ),
}


def install(commit: str, folder: Path) -> Path:
    """Laid out as in a wheel."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name in ("agents", "baselines"):
        (folder / name).rename(folder / "aoi_gym" / name)
    return folder


def python(checkout: Path, cache: Path, *arguments: str) -> bytes:
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache), "PYTHONPATH": str(checkout)}
    options = {"cwd": checkout, "env": environment, "stderr": subprocess.DEVNULL}
    return subprocess.check_output([sys.executable, *arguments], **options)


def seconds(name: str, checkout: Path, cache: Path) -> float:
    if name in CALLS:
        setup, call = CALLS[name]
        timed = f"print(min(timeit.repeat(lambda: {call}, number=1, repeat=4)))"
        return float(python(checkout, cache, "-c", f"import aoi_gym, timeit\n{setup}\n{timed}"))
    arguments, kept = COMMANDS[name]
    for _ in range(1 + bool(kept)):
        for file in cache.rglob("*.*"):
            if not any(kind in file.name for kind in kept):
                file.unlink()
        shutil.rmtree(out := cache.with_name("out"), ignore_errors=True)
        start = time.perf_counter()
        python(checkout, cache, "-m", "aoi_gym", *arguments.format(out).split())
    return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        old = install(sys.argv[1] if sys.argv[1:] else LAST_RELEASE, Path(scratch))
        for name in [*COMMANDS, *CALLS]:
            if any(part in name for part in sys.argv[2:] or [""]):
                then, now = seconds(name, old, old / "then"), seconds(name, ROOT, old / "now")
                print(f"{name:<26}{then:8.3f} s then{now:8.3f} s now{now / then:6.2f}", flush=True)
