"""Slow and obvious versions of the model, which share no code with the package."""

import itertools

import numpy as np


def spread(value, size):
    return np.repeat(value, size // np.size(value))


def play(transmissions, active, passive, lost=None, packet_ages=None):
    """The ages after each slot.

    The arguments are by (slot, cluster, user): who sends, whose lone packet would be lost, and how
    old each user's packet is.
    """
    active, history = np.array(active), []
    for slot, sending in enumerate(transmissions):
        active = active + 1
        for cluster, users in enumerate(sending):
            for user, sends in enumerate(users):
                if (
                    sends
                    and sum(users) == 1
                    and not (lost is not None and lost[slot][cluster][user])
                ):
                    active[cluster][user] = 1 + (
                        0 if packet_ages is None else packet_ages[slot][cluster][user]
                    )
        passive = passive + 1 if np.any(sending) else 1
        history.append((active, passive))
    return np.array([ages for ages, _ in history]), np.array([age for _, age in history])


def packet_ages(arrivals, first):
    """In each slot, given whether a packet arrives in each one after the first."""
    ages = [np.array(first)]
    for arrived in arrivals[1:]:
        ages.append(np.where(arrived, 0, ages[-1] + 1))
    return np.array(ages)


def cost_parts(scenario, active, passive):
    weights = spread(scenario.weights, scenario.cluster_size)
    return (weights * active.astype(float) ** scenario.z).mean(axis=(1, 2)), passive.astype(
        float
    ) ** scenario.z


def costs(scenario, active, passive):
    active_part, passive_part = cost_parts(scenario, active, passive)
    return scenario.w * active_part + (1 - scenario.w) * passive_part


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
