"""The true optimum of one small cluster."""

from dataclasses import dataclass

import numpy as np

from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, policy_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, knowledge, shape_of
from aoi_gym.policies.protocol import CompiledPolicy, Policy, Prepared
from aoi_gym.support.arrays import Array
from aoi_gym.support.progress import PATIENCE_SECONDS, progress
from aoi_gym.theory.value_iteration import central_optimum


class Optimal(Policy):
    """By relative value iteration, with caps on the ages that are raised until F stands still."""

    feedback = "central"

    def for_scenario(self, scenario: Scenario) -> Prepared:
        with progress("Solving for the optimum", PATIENCE_SECONDS) as meter:
            found = central_optimum(scenario, meter)
        shape = found.choices.shape
        caps = {
            "gain_caps": [size - 1 for size in shape[:-1:2]],
            "packet_age_caps": [size - 1 for size in shape[1:-1:2]],
            "passive_age_cap": shape[-1],
        }
        note = f"caps a fifth lower on the ages would change F by {found.cap_effect:.3%}"
        return Prepared(_Choices(found.choices), caps, found.objective, note)


@dataclass(eq=False)
class _Choices(CompiledPolicy):
    #: By each user's gain and packet age, and then the passive age less 1: a bit for each sender.
    choices: Array
    feedback = "central"

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        # A table holds floats, so the choices travel four to each.
        packed = np.pad(self.choices.ravel(), (0, -self.choices.size % 4)).view(np.float64)
        return PolicyKernel(_look_up, np.array(self.choices.shape, np.float64), packed)


@policy_kernel
def _look_up(state: State, policy: PolicyState) -> None:
    (num_envs, _, size), shape = shape_of(state), policy.settings
    for env in range(num_envs):
        place = 0
        for index in range(size):
            known = knowledge(state, env, env, env * size + index)
            gains, packet_ages = int(shape[2 * index]), int(shape[2 * index + 1])
            place = place * gains + min(known.gain, gains - 1)
            place = place * packet_ages + min(known.packet_age, packet_ages - 1)
        passive_ages = int(shape[2 * size])
        place = place * passive_ages + min(state.envs[env].passive_age, passive_ages) - 1
        senders = policy.table.view(np.int16)[place]
        for index in range(size):
            state.sending[env * size + index] = senders >> index & 1
