"""Whole commands against an earlier commit, taking turns on an idle machine. Needs git.

Usage: python benchmarks/command_speed.py [COMMIT [PART OF A CASE'S NAME ...]]
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from against_release import LAST_RELEASE, ROOT, install

#: The arguments, whether kernels are kept from before, and the rounds.
CASES = {
    "bench, empty kernel cache": ("bench", False, 1),
    "bench, compiled": ("bench", True, 3),
    "reproduce": ("reproduce --out {}", True, 2),
    "train": ("train --out {}", True, 2),
}


def seconds(checkout: Path, arguments: str, cache: Path | None) -> float:
    with tempfile.TemporaryDirectory() as scratch:
        command = [sys.executable, "-m", "aoi_gym", *arguments.format(f"{scratch}/out").split()]
        environment = os.environ | {"NUMBA_CACHE_DIR": str(cache or scratch)}
        start = time.perf_counter()
        subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
        return time.perf_counter() - start


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        old = install(sys.argv[1] if sys.argv[1:] else LAST_RELEASE, Path(folder))
        for name, (arguments, is_cached, rounds) in CASES.items():
            if any(part in name for part in sys.argv[2:] or [""]):
                cache = old / "kernels" if is_cached else None
                times = [
                    [seconds(each, arguments, cache) for each in (old, ROOT)] for _ in range(rounds)
                ]
                then, now = map(min, zip(*times, strict=True))
                print(f"{name:<28}{then:6.1f} s then{now:6.1f} s now{now / then:6.2f} of the time")
