"""Slow and obvious versions of the model, which share no code with the package."""

import itertools

import numpy as np


def play(transmissions, active, passive, lost=None):
    """The ages after each slot. `transmissions` is (slots, C, N), and `lost` is (slots, C)."""
    active, history = np.array(active), []
    for slot, sending in enumerate(transmissions):
        active = active + 1
        for cluster, users in enumerate(sending):
            if sum(users) == 1 and not (lost is not None and lost[slot][cluster]):
                active[cluster][list(users).index(1)] = 1
        passive = passive + 1 if np.any(sending) else 1
        history.append((active, passive))
    return np.array([ages for ages, _ in history]), np.array([age for _, age in history])


def costs(scenario, active, passive):
    w, z = scenario.w, scenario.z
    return w * (active.astype(float) ** z).mean(axis=(1, 2)) + (1 - w) * passive.astype(float) ** z


def age_distributions(scenario, r, s, max_age):
    """From the joint chain of all users: age a means an event, then a − 1 slots without one."""
    size, single = scenario.cluster_size, np.array([[1 - r, r], [s, 1 - s]])
    states = np.array(list(itertools.product((0, 1), repeat=scenario.n_users)))
    step = single[states[:, None], states[None, :]].prod(axis=2)
    steady = np.where(states, r / (r + s), s / (r + s)).prod(axis=1)
    delivery = (1 - scenario.erasure) * ((states[:, 0] == 1) & (states[:, :size].sum(axis=1) == 1))
    found = []
    for event in (delivery, 1.0 * (states.sum(axis=1) == 0)):
        mass, chances = steady * event, []
        for _ in range(max_age):
            chances.append(mass.sum())
            mass = mass @ step * (1 - event)
        found.append(np.array(chances))
    return found
