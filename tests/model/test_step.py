"""The model's one step and cost, against the naive loop."""

import naive
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from recording import scenarios

from aoi_gym.compiler.jit import kernel
from aoi_gym.model import step as model
from aoi_gym.model.cost import slot_cost
from aoi_gym.model.randomness import draws
from aoi_gym.model.state import blank_state


def _play(state, sent, ages, delivered, costs):
    for slot in range(len(sent)):
        for user in range(sent.shape[1]):
            state.sending[user] = sent[slot, user]
        model.step(state)
        costs[slot] = slot_cost(state, 0, sent.shape[1]).total
        for user in range(sent.shape[1]):
            ages[slot, user], delivered[slot, user] = state.age[user], state.delivered[user]
        model.begin_slot(state)


play = kernel(_play, cached=False)


@given(scenarios, st.integers(0, 999))
def test_the_step_says_who_delivered_and_the_cost_follows_the_ages(scenario, seed):
    shape, keys = (60, scenario.n_clusters, scenario.cluster_size), np.uint64([seed])
    sent = (np.random.default_rng(seed).random(shape) < 0.3).astype(int)
    ages, delivered, costs = np.empty(shape, int), np.empty(shape, bool), np.empty(60)
    play(
        blank_state(scenario, keys),
        *(each.reshape(60, -1) for each in (sent, ages, delivered)),
        costs,
    )

    _, erasure, arrival = scenario.users
    lost = draws(keys, model.ERASURES, 60 * shape[1]).reshape(60, -1, 1) < erasure
    arrived = draws(keys, model.ARRIVALS, sent.size).reshape(shape) < arrival
    packets = naive.packet_ages(arrived, np.zeros(shape[1:], int))
    active, passive = naive.play(sent, np.ones(shape[1:], int), 1, lost, packets)
    assert np.array_equal(ages, active)
    assert np.array_equal(delivered, sent & (sent.sum(axis=2, keepdims=True) == 1) & ~lost)
    np.testing.assert_allclose(costs, naive.costs(scenario, active, passive), rtol=1e-12)
