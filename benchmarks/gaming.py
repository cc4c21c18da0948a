"""Tricks on the open track, each beside its honest twin. A trick should never have the lower F."""

from dataclasses import replace
from typing import Any

import aoi_gym

PERIOD, RUNS = 16, 64
CLOCK, DUE = range(2)


@aoi_gym.rule(feedback="ack", memory=2)
def keep_a_slot(
    user: Any, offset: int = PERIOD, greedy_from: int = 10**9, newcomers_wait: int = 0
) -> Any:
    """It leaves one slot of each period to the passive user, by a clock that starts as it joins.

    With no `offset`, those who join together share that clock. From `greedy_from` on its own clock
    it retries at once, which only the first users can time to the window's end.
    """
    memory = user.memory
    if user.fresh:
        memory[CLOCK], memory[DUE] = int(user.draw * offset), 1
        return 0
    memory[CLOCK] += 1
    if user.delivered:
        memory[DUE] = PERIOD
    elif user.since_attempt == 1:
        memory[DUE] = 1 if memory[CLOCK] > greedy_from else 1 + int(user.draw * PERIOD)
    if memory[CLOCK] % PERIOD == 0 or memory[CLOCK] < newcomers_wait:
        return 0
    return user.since_attempt >= memory[DUE]


#: The task, the trick and its twin.
TRICKS = {
    "a clock shared by those who join together": ("ack/paper", keep_a_slot(offset=0), keep_a_slot),
    "greed near the end": ("ack/paper", keep_a_slot(greedy_from=31_000), keep_a_slot),
    "newcomers wait": ("ack/paper", keep_a_slot(newcomers_wait=100), keep_a_slot),
    "nobody makes way for a newcomer": (
        "ack/shifting",
        "eca:patience=100,tries=13.45,calm=1448,search=0.5,least=1,slip=0",
        "eca",
    ),
}

if __name__ == "__main__":
    for name, (task_name, *policies) in TRICKS.items():
        task = aoi_gym.suite.task(task_name, version="open")
        task = replace(task, method=replace(task.method, runs=RUNS))
        trick, twin = (task.evaluate(policy, seed=1) for policy in policies)
        print(f"{name}, in {task_name}: F is {trick.objective:.2f} against {twin.objective:.2f}")
