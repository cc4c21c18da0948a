"""A network that decides for a whole environment, as a compiled policy."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import helper
from aoi_gym.engine.policy_kernel import PolicyKernel, PolicyState, draw, policy_kernel
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State
from aoi_gym.networks.forward import BLOCK_ROWS, FIRST_INPUT, forward, packed
from aoi_gym.networks.mlp import Mlp
from aoi_gym.observations.controls import Controls
from aoi_gym.policies.protocol import CompiledPolicy
from aoi_gym.support.arrays import Features


@dataclass(eq=False)
class ControllerNetwork(CompiledPolicy):
    """Its outputs are the logits of each action's options."""

    mlp: Mlp
    kind: str
    trained_in: Scenario | None
    feedback = "central"

    def kernel(self, scenario: Scenario) -> PolicyKernel:
        own = Controls.of(self.kind, scenario, self.trained_in)
        sizes = np.array([own.rows, own.width, own.actions, own.options], np.float64)
        act, scratch = _kernel_for(own.observe, own.act), own.rows * (own.width + own.actions)
        return PolicyKernel(act, own.settings, sizes, packed(self.mlp), own.memory, scratch=scratch)


@functools.cache
def _kernel_for(observe: Any, act: Any) -> Any:
    def control(state: State, policy: PolicyState) -> None:
        each, width = int(policy.table[0]), int(policy.table[1])
        count, options = int(policy.table[2]), int(policy.table[3])
        mlp, rows = policy.weights, each * len(state.envs)
        observations, actions = policy.scratch[: rows * width], policy.scratch[rows * width :]
        observe(state, policy.settings, policy.memory, policy.users, observations)
        for start in range(0, rows, BLOCK_ROWS):
            block = min(BLOCK_ROWS, rows - start)
            for row in range(block):
                for column in range(width):
                    seen = observations[np.uint64((start + row) * width + column)]
                    mlp[np.uint64(FIRST_INPUT + column * BLOCK_ROWS + row)] = seen
            first = forward(mlp, block)
            for row in range(block):
                env, index = divmod(start + row, each)
                for place in range(count):
                    luck = draw(state, policy, env, index * count + place)
                    logits = mlp[first + place * options * BLOCK_ROWS + row :]
                    actions[(start + row) * count + place] = _sampled(logits, options, luck)
        act(state, policy.settings, policy.memory, policy.users, actions)

    return policy_kernel(control, observe, act)


@helper
def _sampled(logits: Features, options: int, luck: float) -> int:
    """The logits are BLOCK_ROWS apart, and are written over."""
    top, total = logits[0], 0.0
    for option in range(options):
        top = max(top, logits[option * BLOCK_ROWS])
    for option in range(options):
        total += math.exp(logits[option * BLOCK_ROWS] - top)
        logits[option * BLOCK_ROWS] = total
    chosen = 0
    for option in range(options - 1):
        chosen += logits[option * BLOCK_ROWS] <= luck * total
    return chosen
