"""Every scenario field counts everywhere. The fields are found by introspection.

Two values that are both away from the default are compared, with one seed. So both take the same
path, and a path that ignored the field would give the same numbers twice.
"""

import contextlib
from dataclasses import fields, replace

import gymnasium as gym
import numpy as np
import pytest
from actors import random_policy

import aoi_gym
from aoi_gym import InputError, Policy, Scenario, TablePolicy, evaluate, rule
from aoi_gym.agents.training.learner import new_learner
from aoi_gym.agents.training.settings import make_settings
from aoi_gym.support.errors import LeftOutError

BASE = Scenario(cluster_size=4, erasure=0.25)
VALUES_BY_TYPE = {int: (3, 4), float: (0.2, 0.4)}
VALUES_BY_NAME = {"cluster_size": (4, 6), "capacity": (2, 3), "weights": ((2, 1), (5, 1))}
VALUES_BY_NAME |= {"penalty": ("log", "deadline:3"), "smallest": (1, 3)}
VALUES_BY_NAME["extension"] = ("battery:harvest=0.1", "battery:harvest=0.3")
#: Where a field can have no effect, with the reason.
CANNOT_MATTER = {}

each_field = pytest.mark.parametrize("name", [each.name for each in fields(Scenario)])


def two_scenarios(name):
    values = VALUES_BY_NAME.get(name) or VALUES_BY_TYPE[type(getattr(BASE, name))]
    base = replace(BASE, smallest=1) if name == "resize" else BASE
    return [replace(base, **{name: value}) for value in values]


def assert_counts(name, place, measure):
    try:
        first, second = map(measure, two_scenarios(name))
    except InputError as error:
        assert name in str(error)  # noqa: PT017
        return
    assert np.isfinite([first, second]).all()
    assert (first == second) == ((name, place) in CANNOT_MATTER)


def gymnasium_return(env):
    env.reset(seed=0)
    env.action_space.seed(0)
    return sum(np.sum(env.step(env.action_space.sample())[1]) for _ in range(40))


def pettingzoo_return(settings):
    env, rng = aoi_gym.parallel_env(**settings), np.random.default_rng(0)
    env.reset(seed=0)
    steps = (env.step({agent: rng.random() < 0.4 for agent in env.agents}) for _ in range(80))
    return sum(rewards["user_0_0"] for _, rewards, *_ in steps)


def sb3_return(settings):
    env, rng = aoi_gym.make_sb3_env(num_envs=2, seed=0, **settings), np.random.default_rng(0)
    env.reset()
    return sum(env.step(rng.random(env.num_envs) < 0.4)[1][0] for _ in range(80))


@each_field
@pytest.mark.parametrize("id_name", ["Channel", "Scheduler", "User", "Markov"])
def test_it_changes_the_rewards_of_each_id_alone_and_as_a_vector(name, id_name):
    env_id = f"AoI/{id_name}-v0"
    own = {"peers": "markov:r=0.4,s=0.6"} if id_name == "User" else {}
    assert_counts(name, id_name, lambda at: gymnasium_return(gym.make(env_id, **vars(at), **own)))
    assert_counts(
        name, id_name, lambda at: gymnasium_return(gym.make_vec(env_id, 3, **vars(at), **own))
    )


@each_field
@pytest.mark.parametrize("measure", [pettingzoo_return, sb3_return])
def test_it_changes_the_rewards_of_a_team(name, measure):
    assert_counts(name, "team", lambda scenario: measure(vars(scenario)))


@rule(feedback="sense")
def wary(user):
    return 0.2 if user.heard == 2 else 0.4


class Coin(Policy):
    def __init__(self, feedback):
        self.feedback = feedback

    def act(self, view, rng):
        return rng.random(view.since_attempt.shape) < 0.3


SCORING_PATHS = {
    "table": lambda _: TablePolicy([0.1, 0.2, 0.5]),
    "table by gain": lambda _: TablePolicy([0.1, 0.4], "ack"),
    "clock": lambda _: "jittered-frame:length=4,window=0.8,drift=0.5,tilt=0",
    "waiting": lambda _: "slot-keeping:period=4,leave=0.3",
    "rule": lambda _: wary,
    "controller": lambda _: "max-age:idle_after=4",
    "Python user": lambda _: Coin("none"),
    "Python controller": lambda _: Coin("central"),
    "network": lambda scenario: random_policy("ack", scenario, history=1),
}


@each_field
@pytest.mark.parametrize("path", SCORING_PATHS)
def test_it_changes_the_score_on_every_path(name, path):
    def score(scenario):
        return evaluate(SCORING_PATHS[path](scenario), scenario, 2, 300, warmup=50).objective

    assert_counts(name, path, score)


@each_field
@pytest.mark.parametrize("kind", ["none", "sense", "central", "markov"])
def test_it_changes_what_training_learns(name, kind):
    def weights(scenario):
        learner = new_learner(make_settings(scenario, kind, copies=4, rollout_steps=30))
        learner.improve()
        return float(sum(np.abs(array).sum() for array in learner.state().values()))

    assert_counts(name, kind, weights)


@each_field
def test_what_theory_says_is_right_or_null(name):
    scenario = replace(two_scenarios(name)[0], n_clusters=1) if name != "n_clusters" else BASE
    scenario = replace(scenario, cluster_size=2) if name != "cluster_size" else scenario
    for policy in ("analytic", "markov:r=0.3,s=0.6", "schedule", "optimal"):
        with contextlib.suppress(LeftOutError):
            result = evaluate(policy, scenario, slots=30_000)
            low, high = result.ci95
            margin = 2 * (high - low) + 1e-3 * result.objective
            assert result.exact is None or abs(result.exact - result.objective) < margin
            assert (result.lower_bound or 0) < result.objective + margin
