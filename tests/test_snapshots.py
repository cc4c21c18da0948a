"""A few seeded results, which show when a refactoring has changed what is played.

They bind nobody. After a change that is meant, `make snapshots` records them again. If it was to
an id's dynamics, spaces or rewards, raise that id's version too.
"""

import json
from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scenarios import BUSY, UNEQUAL

import aoi_gym

FILE = Path(__file__).with_name("snapshots.json")
CHOOSING = aoi_gym.Scenario(6, 1, extension=["multichannel:quality=0.9/0.5", "lost-acks"])


def episode(make, *arguments, **settings):
    env, rng, sums = make(*arguments, **settings), np.random.default_rng(0), np.zeros(2)
    env.reset(seed=0)
    for _ in range(60):
        shape = env.action_space.shape
        observation, reward, *_ = env.step((rng.random(shape) < 0.15).astype(int))
        sums += np.sum(observation, dtype=float), np.sum(reward)
    return sums.tolist()


def score(policy, scenario):
    result = aoi_gym.evaluate(policy, scenario, runs=2, slots=300, warmup=50)
    return [result.objective, result.throughput]


SNAPSHOTS = {
    "AoI/Channel-v0": partial(episode, gym.make, "AoI/Channel-v0", scenario=UNEQUAL),
    "AoI/Scheduler-v0": partial(episode, gym.make, "AoI/Scheduler-v0", observation="ranked"),
    "AoI/User-v0": partial(episode, gym.make, "AoI/User-v0", feedback="sense", scenario=BUSY),
    "AoI/ack-lossy-v2": partial(episode, gym.make, "AoI/ack-lossy-v2"),
    "AoI/open-sense-paper-v1": partial(episode, gym.make, "AoI/open-sense-paper-v1", hints=True),
    "vector_env": partial(episode, aoi_gym.vector_env, 2, feedback="sense", scenario=UNEQUAL),
    "vector_env, choosing": partial(
        episode, aoi_gym.vector_env, 2, feedback="ack", period=5, scenario=CHOOSING
    ),
    "analytic": partial(score, "analytic", UNEQUAL),
    "sticky-slot": partial(score, "sticky-slot:period=9,patience=2", BUSY),
    "ppo-sense": partial(score, "ppo-sense", aoi_gym.Scenario()),
}


@pytest.mark.parametrize("name", SNAPSHOTS)
def test_it_is_as_it_was_recorded(name):
    assert SNAPSHOTS[name]() == pytest.approx(json.loads(FILE.read_text("utf-8"))[name], rel=1e-5)


if __name__ == "__main__":
    recorded = {name: play() for name, play in SNAPSHOTS.items()}
    FILE.write_text(json.dumps(recorded, indent=1) + "\n", "utf-8")
