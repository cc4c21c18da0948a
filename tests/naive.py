"""Slow and obvious versions of the model, which share no code with the package."""

import itertools
import math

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


def penalty(scenario, age):
    name, _, number = scenario.penalty.partition(":")
    if name == "exp":
        return math.exp(float(number) * age) - 1
    if name == "deadline":
        return float(age > int(number))
    return math.log(age) if name == "log" else float(age)


def play_every_field(scenario, ages, packets, decide, luck, slots):
    """Each slot's senders, ages and cost. `luck(purpose, position)` is a uniform draw."""
    size, users = scenario.cluster_size, scenario.n_users
    erasure, arrival, weight = (
        np.tile(spread(each, size), scenario.n_clusters)
        for each in (scenario.erasure, scenario.arrival, scenario.weights)
    )
    ages, packets, bad, passive = list(ages), list(packets), [False] * users, 1
    for slot in range(slots):
        for user in range(users):
            at = slot * users + user
            if slot:
                packets[user] = 0 if luck("arrival", at) < arrival[user] else packets[user] + 1
                if luck("churn", at) < scenario.churn:
                    ages[user] = packets[user] + 1 + int(2 * size * luck("gain", at))
            keeps = scenario.burst if slot else 0
            if luck("link", at) >= keeps:
                bad[user] = (luck("link", at) - keeps) / (1 - keeps) < erasure[user]
        sending = [decide(age - packet) for age, packet in zip(ages, packets, strict=True)]
        ages = [age + 1 for age in ages]
        for cluster in range(scenario.n_clusters):
            senders = [at for at in range(cluster * size, (cluster + 1) * size) if sending[at]]
            for rank, user in enumerate(reversed(senders)):
                at = (slot * scenario.n_clusters + cluster) * scenario.capacity + rank
                is_lost = bad[user] if scenario.burst else luck("erasure", at) < erasure[user]
                if len(senders) <= scenario.capacity and not is_lost:
                    ages[user] = packets[user] + 1
        passive = passive + 1 if any(sending) else 1
        active = np.mean(weight * [penalty(scenario, age) ** scenario.z for age in ages])
        cost = scenario.w * active + (1 - scenario.w) * penalty(scenario, passive) ** scenario.z
        yield np.array(sending), np.array(ages), cost + scenario.price * sum(sending) / users
