"""This checkout against an earlier commit, taking turns on one core. Needs git.

Usage: python benchmarks/against_release.py [COMMIT [PART OF A CASE'S NAME ...]]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

LAST_RELEASE = "43d2dd5"
ROOT = Path(__file__).parents[1]
ROUNDS, SLOW_ROUNDS = 5, 2
SERVER = """
import sys, time, aoi_gym
from aoi_gym import Scenario, evaluate
from env_speed import UNEQUAL, stepper
from rule_speed import backoff
from stock_scoring import scorer
from training_speed import trainer
SPARSE = aoi_gym.suite.VERSIONS[2]["ack/sparse"].scenario
for line in sys.stdin:
    work = eval(line) if line.strip() else work
    start = time.perf_counter()
    work()
    print(time.perf_counter() - start, flush=True)
"""
STORED = f"{str(ROOT / 'tests' / 'stored' / 'v1' / 'policies')!r} + "
STORED_V2 = STORED.replace("v1", "v2")
CASES = {
    "table: analytic": "lambda: evaluate('analytic')",
    "table: analytic, long": "lambda: evaluate('analytic', slots=1_000_000)",
    "table: analytic, lossy": "lambda: evaluate('analytic', Scenario(erasure=0.2))",
    "table: ack": "lambda: evaluate('threshold-aloha:threshold=16,p=0.27')",
    "table: ack, N=500": "lambda: evaluate('threshold-aloha:threshold=1085,p=.009', Scenario(500))",
    "jittered-frame": "lambda: evaluate('jittered-frame:length=12,window=0.7,drift=0.4')",
    "table: analytic, arrivals": "lambda: evaluate('analytic', Scenario(arrival=0.3))",
    "rule: backoff": "lambda: evaluate(backoff)",
    "rule: backoff, N=50": "lambda: evaluate(backoff(first=0.02), Scenario(50), slots=30_000)",
    "rule: give-way": "lambda: evaluate('give-way:threshold=15')",
    "rule: quick-retry, arrivals": (
        "lambda: evaluate('quick-retry:threshold=9,p=0.2,stale=2', Scenario(arrival=0.3))"
    ),
    "rule: max-age": "lambda: evaluate('max-age:idle_after=4')",
    "rule: whittle, N=50": "lambda: evaluate('whittle', Scenario(50), slots=30_000)",
    "network: ppo": "lambda: evaluate('ppo')",
    "network: sense": f"lambda: evaluate({STORED_V2}'/sense-unequal.npz', Scenario(**UNEQUAL))",
    "network: ack": f"lambda: evaluate({STORED}'/ack.npz', Scenario(z=2))",
    "network: central": f"lambda: evaluate({STORED}'/central.npz', Scenario(z=2), slots=20_000)",
    "network: history": f"lambda: evaluate({STORED}'/history.npz', Scenario(z=2), slots=20_000)",
    "network: sense, memory": "lambda: evaluate('ppo-sense', slots=20_000)",
    "network: ack, memory": "lambda: evaluate('ppo-ack', SPARSE, slots=20_000)",
    "stock MLP: ack/paper": "scorer('ack/paper')",
    "training: none": "trainer('none', 2_000_000)",
    "training: ack": "trainer('ack', 3_000_000)",
    **{
        f"env: {name}, {copies or 1}": f"stepper('AoI/{name}-v0', {steps}, {copies})"
        for name in ("Channel", "Scheduler", "User")
        for copies, steps in ((None, 4000), (1024, 300))
    },
}


def install(commit: str, folder: Path) -> Path:
    """Laid out as in a wheel."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name in ("agents", "baselines"):
        (folder / name).rename(folder / "aoi_gym" / name)
    return folder


def serve(folder: Path) -> subprocess.Popen[str]:
    environment = os.environ | {"PYTHONPATH": str(ROOT / "benchmarks"), "OMP_NUM_THREADS": "1"}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(
        [sys.executable, "-c", SERVER], cwd=folder, env=environment, text=True, **pipes
    )


def seconds(server: subprocess.Popen[str], work: str = "") -> float:
    print(work, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def compare(old: Path, wanted: list[str]) -> None:
    with serve(old) as then, serve(ROOT) as now:
        for name, work in CASES.items():
            if not wanted or any(part in name for part in wanted):
                turns = SLOW_ROUNDS if name.startswith(("stock", "training")) else ROUNDS
                rounds = [
                    [seconds(each, "" if turn else work) for each in (then, now)]
                    for turn in range(turns + 1)
                ]
                before, after = map(min, zip(*rounds, strict=True))
                times = f"{1000 * before:7.0f} ms then{1000 * after:7.0f} ms now"
                print(f"{name:<28}{times}{before / after:7.2f} times the speed", flush=True)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        compare(install(sys.argv[1] if sys.argv[1:] else LAST_RELEASE, Path(scratch)), sys.argv[2:])
