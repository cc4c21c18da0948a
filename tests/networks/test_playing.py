"""Networks in compiled code, against the same weights in NumPy."""

import itertools
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from actors import random_mlp, random_policy
from scenarios import UNEQUAL
from scipy.special import expit, softmax

from aoi_gym import InputError, Scenario, as_policy, evaluate, vector_env
from aoi_gym.agents import load_policy
from aoi_gym.learned.policy_config import ScenarioRange, stand_in
from aoi_gym.networks.controller_network import ControllerNetwork
from aoi_gym.networks.mlp import Mlp
from aoi_gym.networks.user_network import UserNetwork
from aoi_gym.observations.controls import CHANNEL, RANKED, SCHEDULE, Controls


def assert_answers_as_numpy(mlp, envs, slip=0.0):
    """In 60 slots, in which users meet old states and new ones."""
    simulator, rng = envs.simulator, np.random.default_rng(0)
    seen, scenario = envs.reset(seed=0)[0], envs.scenario
    kernel = UserNetwork(mlp, simulator.shown.features(scenario), simulator.shown, slip).kernel(
        scenario
    )
    state = kernel.start(simulator.channel)._replace(answers=np.zeros((len(seen), mlp.outputs)))
    for _ in range(60):
        kernel.act_once(simulator.channel, state)
        logits = np.pad(mlp(seen) - np.log(1 - slip), ((0, 0), (1, 0)))
        np.testing.assert_allclose(
            state.answers, (1 - slip) * softmax(logits, axis=1)[:, 1:], atol=2e-4
        )
        seen = envs.step(
            rng.integers(scenario.choices + 1, size=len(seen)) * (rng.random(len(seen)) < 0.3)
        )[0]


@pytest.mark.parametrize(
    "settings",
    [
        {"observation": "basic"},
        {"feedback": "ack", "observation": "basic", "history": 1, "cluster_size": 50},
        {
            "feedback": "ack",
            "observation": "periodic",
            "period": 7,
            "history": 32,
            "scenario": UNEQUAL,
        },
        {"feedback": "sense", "churn": 0.05, "period": 9},
        {"feedback": "sense", "observation": "open", "hints": True},
        {"feedback": "ack", "extension": ["power-levels:levels=3", "lost-acks", "battery"]},
    ],
    ids=str,
)
def test_a_users_network_gives_numpys_probabilities_on_the_environments_features(settings):
    envs = vector_env(5, starts="random", **settings)
    assert_answers_as_numpy(
        random_mlp(len(envs.feature_names), envs.scenario.choices), envs, slip=0.1
    )


@pytest.mark.parametrize("users", [1, 17, 64, 150])
def test_blocks_of_any_length_go_through_layers_of_any_width_and_a_skip_connection(users):
    envs, rng = (
        vector_env(1, cluster_size=users, n_clusters=1, starts="random"),
        np.random.default_rng(0),
    )
    layers = [
        (np.float32(rng.normal(size=shape)), np.float32(rng.normal(size=shape[1])))
        for shape in itertools.pairwise([5, 7, 3, 8, 1])
    ]
    assert_answers_as_numpy(Mlp(layers, (0,), np.float32([0.5, -1, 0.25, 2, 0])), envs)


@pytest.mark.parametrize(
    ("kind", "name"), [(CHANNEL, "Channel"), (SCHEDULE, "Scheduler"), (RANKED, "Scheduler")]
)
def test_a_controllers_network_scores_like_its_numpy_twin(kind, name):
    own = Controls.of(kind, UNEQUAL)
    mlp = random_mlp(own.width, own.actions * own.options, spread=1.5)
    env = gym.make(
        f"AoI/{name}-v0", scenario=UNEQUAL, **{"observation": "ranked"} if kind == RANKED else {}
    )
    twin = evaluate(
        as_policy(lambda seen: mlp(seen), env=env, output="logits"), UNEQUAL, 200, 400, warmup=200
    )
    result = evaluate(ControllerNetwork(mlp, kind, UNEQUAL), UNEQUAL, 200, 400, warmup=200)
    assert result.attempts == pytest.approx(twin.attempts, rel=0.015)
    assert result.throughput == pytest.approx(twin.throughput, rel=0.03)


def test_a_saved_policy_keeps_its_skip_connection_and_refuses_another_size(tmp_path):
    policy = random_policy("ack", Scenario())
    policy.actor = replace(policy.actor, skip=np.float32([0.5, -1, 0.25, 2]))
    policy.save(tmp_path / "policy.npz")
    seen = np.float32(np.random.default_rng(0).normal(size=(9, 4)))
    assert np.array_equal(expit(load_policy(tmp_path).actor(seen)), expit(policy.actor(seen)))
    with pytest.raises(InputError, match="use -N 7 -C 2"):
        evaluate(tmp_path, Scenario(8))


def test_a_range_draws_its_own_scenarios_and_a_large_one_has_a_small_stand_in():
    scenarios, rng = ScenarioRange(Scenario(3, w=0.1), Scenario(300, w=1)), np.random.default_rng(0)
    drawn = [scenarios.draw(rng) for _ in range(300)]
    assert all(map(scenarios.holds, drawn))
    assert not scenarios.holds(Scenario(3, z=2))
    assert {3, 300} <= {each.cluster_size for each in drawn}
    assert stand_in(Scenario(320)) == Scenario(32, w=10 / 11)
