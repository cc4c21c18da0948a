"""The difference reward, against playing the same slots again without the user."""

import re

import numpy as np
import pytest

import aoi_gym
from aoi_gym import Extension, InputError, Scenario, vector_env
from aoi_gym.model.cost import costs_of_ages
from aoi_gym.rewards.difference import NEIGHBOURS_AGES, OWN_AGE, PASSIVE_AGE

COPIES, SLOTS = 30, 40


class Sampled(Extension):
    """A packet is made in every third slot."""

    def begin(self, user):
        user.packet_age = (user.slot + user.index) % 3


CASES = [
    {"z": 2, "erasure": (0.3, 0), "burst": 0.5, "arrival": 0.5, "weights": (3, 1)},
    {"capacity": 2, "penalty": "log"},
    {"extension": "multichannel:quality=0.9/0.5/0.7"},
    {"extension": "power-levels:levels=3"},
    {"extension": ["mini-slots:window=3", "lost-acks:loss=0.5"]},
    {"extension": ["capture", Sampled()]},
]


def played(scenario, reward, actions):
    envs = vector_env(COPIES, scenario=scenario, feedback="ack", reward=reward, starts="random")
    envs.reset(seed=0)
    for each in actions:
        yield envs, envs.step(each.ravel())[1]


@pytest.mark.parametrize("fields", CASES, ids=lambda each: re.sub(r"<.*>", "own", str(each)))
def test_a_user_is_charged_what_the_others_would_have_saved_without_it(fields):
    scenario, rng = Scenario(4, 2, w=0.6, **fields), np.random.default_rng(0)
    shape, weights = (SLOTS, COPIES, 8), np.tile(scenario.users.weight, 2)
    actions = rng.integers(1, scenario.choices + 1, shape) * (rng.random(shape) < 0.3)
    harmed = 0
    for (real, _), (without, _) in zip(
        played(scenario, "own", actions),
        played(scenario, "cost", actions * (np.arange(8) > 0)),
        strict=True,
    ):
        (active, passive), (other_active, other_passive) = (
            (
                0.6 * weights * costs_of_ages(scenario, 1.0 * each.age_active.reshape(-1, 8)),
                0.4 * costs_of_ages(scenario, 1.0 * each.age_passive),
            )
            for each in (real, without)
        )
        shares = real.simulator.episode.without.shares[::8]
        assert shares[:, OWN_AGE] == pytest.approx(active[:, 0])
        assert shares[:, NEIGHBOURS_AGES] == pytest.approx(
            (active - other_active)[:, 1:].sum(axis=1)
        )
        assert shares[:, PASSIVE_AGE] == pytest.approx(8 * (passive - other_passive))
        harmed += shares[:, NEIGHBOURS_AGES].any() and shares[:, PASSIVE_AGE].any()
    assert harmed > SLOTS / 4


def test_it_holds_for_a_cost_of_an_extensions_own():
    scenario = Scenario(3, 1, w=1, extension=["capture", "source:flip=0.3"])
    actions = np.zeros((7, COPIES, 3), int)
    actions[3, :, :2] = 1
    pairs = zip(
        played(scenario, "own", actions), played(scenario, "cost", actions * [0, 1, 1]), strict=True
    )
    for (real, _), (without, _) in pairs:
        costs = [each.simulator.channel.state.extra[1::3, 4] for each in (real, without)]
        charged = real.simulator.episode.without.shares[::3, NEIGHBOURS_AGES]
        assert charged == pytest.approx(costs[0] - costs[1])
    assert charged.any()


@pytest.mark.parametrize("extension", ["queue", "carrier-sense"])
def test_where_a_later_delivery_does_not_repair_the_harm_it_is_refused_and_not_chosen(extension):
    scenario = Scenario(4, 1, w=1, extension=extension)
    with pytest.raises(InputError, match="would be wrong"):
        vector_env(1, scenario=scenario, reward="own")
    assert aoi_gym.suite.task(scenario, "ack").learning_settings["reward"] == "scaled"
    assert vector_env(1, scenario=scenario).simulator.reward == "scaled"


def test_a_controllers_rows_pay_for_their_own_clusters_and_the_last_for_all():
    envs = vector_env(1, feedback="central", cluster_size=2, w=1, starts="random")
    envs.reset(options={"age_active": [[1, 1], [3, 1]]})
    rewards = envs.step(np.zeros(3, int))[1]
    assert rewards / rewards[0] == pytest.approx([1, 1.5, 1.25])
