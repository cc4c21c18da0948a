"""The true optimum of one small cluster."""

import functools
from dataclasses import dataclass

import numpy as np

from aoi_gym.compiler.jit import kernel
from aoi_gym.engine.program import Players, Program, choose, gain, packet_age, passive_age
from aoi_gym.model.scenario import Scenario
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.policies.protocol import Plan, Policy
from aoi_gym.support.arrays import Array
from aoi_gym.support.progress import progress
from aoi_gym.theory.value_iteration import central_optimum


class Optimal(Policy):
    """By relative value iteration, with caps on the ages that are raised until F stands still."""

    feedback = "central"

    def plan(self, scenario: Scenario) -> Plan:
        with progress("Solving for the optimum", after_seconds=3) as meter:
            found = central_optimum(scenario, meter)
        shape = found.choices.shape
        caps = {
            "gain_caps": [size - 1 for size in shape[:-1:2]],
            "packet_age_caps": [size - 1 for size in shape[1:-1:2]],
            "passive_age_cap": shape[-1],
        }
        note = f"caps a fifth lower on the ages would change F by {found.cap_effect:.3%}"
        return Plan(_Choices(found.choices), caps, found.objective, note)


@dataclass(eq=False)
class _Choices(CompiledPolicy):
    #: By each user's gain and packet age, and then the passive age less 1. Nobody is -1.
    choices: Array
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        # The data are floats, so the choices travel eight to each.
        packed = np.pad(self.choices.ravel(), (0, -self.choices.size % 8)).view(np.float64)
        return Program(_look_up, np.concatenate([self.choices.shape, packed]))


@functools.partial(kernel, no_cfunc_wrapper=False)
def _look_up(players: Players, run: int) -> None:
    size, shape, state = players.networks[run].cluster_size, players.data, 0
    for seat in range(size):
        gains, packets = int(shape[2 * seat]), int(shape[2 * seat + 1])
        state = state * gains + min(gain(players, run, 0, seat), gains - 1)
        state = state * packets + min(packet_age(players, run, 0, seat), packets - 1)
    waits = int(shape[2 * size])
    state = state * waits + min(passive_age(players, run), waits) - 1
    choose(players, run, 0, int(players.data[2 * size + 1 :].view(np.int8)[state]))
