"""Steps with `reward="own"` and `observation="memory"`, against the plain settings, on one core."""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from timing import best_seconds

import aoi_gym

COPIES, STEPS = 64, 500
AIDS = {"reward": "own", "observation": "memory"}
#: Near a good policy's. Collisions take longer to account for.
PROBABILITY = 0.07
VIEWS = {
    "vector_env": partial(aoi_gym.vector_env, COPIES),
    "make_sb3_env": partial(aoi_gym.make_sb3_env, None, COPIES),
    "parallel_env": aoi_gym.parallel_env,
    "AoI/User-v0": partial(gym.make, "AoI/User-v0"),
}


def stepper(view: str, **settings: Any) -> Callable[[], None]:
    env = VIEWS[view](max_episode_steps=-1, **settings)
    env.reset()
    agents = getattr(env, "possible_agents", [])
    rows = getattr(env, "num_envs", len(agents)) or None
    rng = np.random.default_rng(0)
    actions = [rng.binomial(1, PROBABILITY, rows) for _ in range(STEPS)]
    if agents:
        actions = [dict(zip(agents, action.tolist(), strict=True)) for action in actions]

    def step() -> None:
        for action in actions:
            env.step(action)

    return step


if __name__ == "__main__":
    for view in VIEWS:
        for level in ("none", "ack", "sense"):
            contenders = stepper(view, feedback=level), stepper(view, feedback=level, **AIDS)
            plain, aided = best_seconds(*contenders, rounds=20)
            print(f"{view:<14}{level:<7}{plain / aided:5.2f} of the plain settings' speed")
