"""Turns one user's function into a kernel that asks every user."""

from typing import Any

from aoi_gym.engine.program import PolicyState, policy_kernel
from aoi_gym.model.randomness import uniform
from aoi_gym.model.state import State, knowledge, members, shape_of


class NoProbabilityError(ValueError):
    """A function answered with something outside 0 to 1."""


def asking_each_user(decide: Any, *parts: Any) -> Any:
    """`decide` is a helper of (Knowledge, network, memory, draw, PolicyState) to a probability.

    With `parts` that tell it from all others, the kernel is cached on disk.
    """

    def ask(state: State, policy: PolicyState) -> None:
        copies, clusters, size = shape_of(state)
        for copy in range(copies):
            network = state.networks[copy]
            slot, coin_key = network.slot, policy.coin_keys[copy]
            position = slot * len(state.age)
            for cluster in members(copy, clusters):
                for user in members(cluster, size):
                    if policy.joins[user] > slot or not state.age[user]:
                        state.sending[user] = 0
                        continue
                    known, memory = knowledge(state, copy, cluster, user), policy.memory[user]
                    if known.fresh:
                        for place in range(len(memory)):
                            memory[place] = 0
                    policy.asking[0] = user
                    draw = uniform(policy.user_keys[user], position)
                    probability = decide(known, network, memory, draw, policy)
                    policy.probabilities[user] = probability
                    if not 0 <= probability <= 1:
                        raise NoProbabilityError
                    state.sending[user] = uniform(coin_key, position + user) < probability

    return policy_kernel(ask, *parts, cached=bool(parts))
