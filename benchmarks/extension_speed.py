"""With each shipped extension, as a share of the plain speed. Also the time to compile one."""

import functools
import timeit

import numpy as np
from env_speed import COPIES, stepper
from rule_speed import backoff
from timing import best_seconds

import aoi_gym
from aoi_gym import Scenario, evaluate, extensions

LOSSES = np.random.default_rng(0).random((10_000, Scenario().n_users)) < 0.1
EXTENSIONS = {name: name for name in extensions.BY_NAME} | {"trace": extensions.Trace(LOSSES)}


def compile_times() -> None:
    def score(policy: object, extension: object = None) -> float:
        scenario = Scenario(extension=extension)
        return timeit.timeit(lambda: evaluate(policy, scenario, slots=100), number=1)

    score(backoff, "battery")  # all that they share
    rule = score(aoi_gym.rule(lambda user: 0.3 * (user.since_attempt > 9)))
    for name in ("battery:size=5", "capture:threshold=5"):
        print(f"a new {name} compiles in {score('aloha', name) / rule:.1f} times a new rule's time")


if __name__ == "__main__":
    compile_times()
    kinds = [None, *EXTENSIONS.values()]
    scoring = [functools.partial(evaluate, backoff, Scenario(extension=each)) for each in kinds]
    stepping = [stepper("AoI/User-v0", 300, COPIES, extension=each) for each in kinds]
    (rule, *rules), (vector, *vectors) = (best_seconds(*x, rounds=3) for x in (scoring, stepping))
    for name, one, other in zip(EXTENSIONS, rules, vectors, strict=True):
        print(f"{name:<10} a rule {rule / one:.2f}, a vector {vector / other:.2f}")
