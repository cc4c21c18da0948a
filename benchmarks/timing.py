"""Timing that is fair on a busy machine: contenders take turns, and each keeps its best round."""

import time
from collections.abc import Callable


def best_seconds(*contenders: Callable[[], object], rounds: int = 7) -> list[float]:
    """The first round also compiles and warms caches, so it never wins."""
    best = [float("inf")] * len(contenders)
    for _ in range(rounds + 1):
        for index, contender in enumerate(contenders):
            start = time.perf_counter()
            contender()
            best[index] = min(best[index], time.perf_counter() - start)
    return best
