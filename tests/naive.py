"""Slow and obvious versions of the model, which share no code with the package."""

import itertools
import math

import numpy as np


def spread(value, size):
    return np.repeat(value, size // np.size(value))


def age_distributions(scenario, r, s, max_age):
    """From the joint chain of all users: age a means an event, then a − 1 slots without one."""
    size, single = scenario.cluster_size, np.array([[1 - r, r], [s, 1 - s]])
    states = np.array(list(itertools.product((0, 1), repeat=scenario.n_users)))
    step = single[states[:, None], states[None, :]].prod(axis=2)
    steady = np.where(states, r / (r + s), s / (r + s)).prod(axis=1)
    delivery = (1 - scenario.erasure) * ((states[:, 0] == 1) & (states[:, :size].sum(axis=1) == 1))
    found = []
    for event in (delivery, 1.0 * (states.sum(axis=1) == 0)):
        mass, probabilities = steady * event, []
        for _ in range(max_age):
            probabilities.append(mass.sum())
            mass = mass @ step * (1 - event)
        found.append(np.array(probabilities))
    return found


def penalty(scenario, age):
    name, _, number = scenario.penalty.partition(":")
    if name == "exp":
        return math.exp(float(number) * age) - 1
    if name == "deadline":
        return float(age > int(number))
    return math.log(age) if name == "log" else float(age)


def bad_links(scenario, luck):
    """By slot and user, from a uniform draw for each."""
    erasure = np.tile(spread(scenario.erasure, scenario.cluster_size), scenario.n_clusters)
    bad = [luck[0] < erasure]
    for row in luck[1:]:
        anew = (row - scenario.burst) / (1 - scenario.burst) < erasure
        bad.append(np.where(row < scenario.burst, bad[-1], anew))
    return np.array(bad)


def slot(scenario, ages, packet_ages, passive_age, wanted, bad):
    """Who sends, who delivers, the ages after it and its cost. Arrays are by cluster and user."""
    present = ages > 0
    sending = wanted & present
    delivered = sending & ~bad & (sending.sum(axis=1, keepdims=True) <= scenario.capacity)
    ages = (np.where(delivered, packet_ages, ages) + 1) * present
    passive_age = passive_age + 1 if sending.any() else 1
    weights = np.broadcast_to(spread(scenario.weights, scenario.cluster_size), ages.shape)
    active = np.mean(weights[present] * [penalty(scenario, x) ** scenario.z for x in ages[present]])
    passive = penalty(scenario, passive_age) ** scenario.z
    cost = (
        scenario.w * active + (1 - scenario.w) * passive + scenario.price * sending[present].mean()
    )
    return sending, delivered, ages, passive_age, cost
