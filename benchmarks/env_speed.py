"""Steps a second against Gymnasium's CartPole, single and native vector, on one core."""

from collections.abc import Callable

import gymnasium as gym
import numpy as np
from timing import best_seconds

import aoi_gym

COPIES = 1024
UNEQUAL = {
    "cluster_size": 4,
    "w": 0.7,
    "weights": (4, 1),
    "erasure": (0.75, 0.5, 0.25, 0),
    "arrival": (0.4, 0.3, 0.2, 0.1),
}


def stepper(env_id: str, steps: int, copies: int | None, **scenario: object) -> Callable[[], None]:
    """Random actions drawn beforehand. Resets count, as they do in training."""
    env = (
        gym.make(env_id, **scenario) if copies is None else gym.make_vec(env_id, copies, **scenario)
    )
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(100)] * (steps // 100)
    env.reset(seed=0)

    def step_single() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    def step_vector() -> None:
        for action in actions:
            env.step(action)

    return step_single if copies is None else step_vector


def compare(steps: int, copies: int | None) -> None:
    ids = ["CartPole-v1", "AoI/Channel-v0", "AoI/Scheduler-v0", "AoI/User-v0"]
    seconds = best_seconds(
        *(stepper(env_id, steps, copies) for env_id in ids),
        stepper("AoI/Channel-v0", steps, copies, **UNEQUAL),
    )
    print("gym.make" if copies is None else f"gym.make_vec, {copies} copies")
    for env_id, taken in zip([*ids, "Channel, unequal"], seconds, strict=True):
        rate = steps * (copies or 1) / taken
        print(f"  {env_id:<17}{rate:>12,.0f} steps/s {seconds[0] / taken:5.2f} times")


def with_choices() -> None:
    """Random actions would jam both, so each user sends in a tenth of the slots."""
    steppers = []
    for extension in (None, "multichannel:quality=1/1/1/1"):
        envs = aoi_gym.vector_env(64, feedback="ack", extension=extension)
        envs.reset(seed=0)
        actions = envs.action_space.sample().clip(min=1) * (np.arange(envs.num_envs) % 10 == 0)
        steppers.append(lambda e=envs, a=actions: [e.step(np.roll(a, k)) for k in range(300)])
    one, four = best_seconds(*steppers)
    print(f"vector_env with four choices has {one / four:.2f} of its speed with one")


if __name__ == "__main__":
    print(f"aoi-gym {aoi_gym.__version__}, Gymnasium {gym.__version__}")
    compare(5000, None)
    compare(1000, COPIES)
    with_choices()
