"""A controller that leaves a bad link alone for a while."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.baselines.largest_gain import MaxAge
from aoi_gym.baselines.parameters import Real
from aoi_gym.compiler.jit import helper
from aoi_gym.engine.program import PolicyState, Program, policy_kernel, silence
from aoi_gym.model.coverage import WIDE_MODEL
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, members, shape_of
from aoi_gym.model.step import most_senders
from aoi_gym.observations.link_belief import next_suspicion, success_probability
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan
from aoi_gym.policies.ranges import Range


class LinkAware(MaxAge):
    """Serve the largest weight·gain^`power`·P(the link is good), given the attempts so far.

    All are silent once the passive age is `idle_after`. What is not given is tuned.
    """

    heeds = WIDE_MODEL.plus("capacity", "burst", "smallest", "resize")
    parameters = MaxAge.parameters | {
        "power": Real(0.1, 16, Range(0.25, 8.0, start=2.0, coarseness=16))
    }

    def settled(self, scenario: Scenario, **values: Any) -> Plan:
        return Plan(_ByBelief(values["idle_after"] or np.inf, values["power"]), values)


@dataclass
class _ByBelief(CompiledPolicy):
    idle_after: float
    power: float
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        return Program(_serve_likeliest, np.array([self.idle_after, self.power], float), memory=1)


@policy_kernel
def _serve_likeliest(state: State, policy: PolicyState) -> None:
    copies, clusters, size = shape_of(state)
    idle_after, burst = policy.settings[0], state.networks[0].burst
    silence(state.sending)
    for user in range(len(state.age)):
        policy.memory[user, 0] = next_suspicion(state, burst, user, policy.memory[user, 0])
    for copy in range(copies):
        if state.networks[copy].passive_age < idle_after:
            for cluster in members(copy, clusters):
                for _ in range(most_senders(state.networks[copy])):
                    _serve_one(state, policy, cluster, size)


@helper
def _serve_one(state: State, policy: PolicyState, cluster: int, size: int) -> None:
    power, best, chosen = policy.settings[1], 0.0, -1
    for user in members(cluster, size):
        gain = float(state.age[user] - state.packet_age[user])
        success = success_probability(state, user, policy.memory[user, 0])
        index = state.weight[user] * gain**power * success
        if index > best and not state.sending[user]:
            best, chosen = index, user
    if chosen >= 0:
        state.sending[chosen] = 1
