"""A central actor as a compiled program."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper
from aoi_gym.engine.program import PolicyState, Program, draw, policy_kernel, silence
from aoi_gym.model.scenario import Scenario
from aoi_gym.model.state import State, shape_of
from aoi_gym.model.step import most_senders
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.forward import forward, packed
from aoi_gym.observations import ranking
from aoi_gym.policies.compiled import CompiledPolicy
from aoi_gym.support.arrays import Features

_ROWS = np.dtype(
    [
        *((name, np.float32, ranking.MOST_INPUTS) for name in ("row", "last_row")),
        ("logits", np.float32, ranking.MOST_CANDIDATES + 2),
    ]
)


@dataclass(eq=False)
class CentralNetwork(CompiledPolicy):
    actor: Actor
    planes: int
    feedback = "central"

    def program(self, scenario: Scenario) -> Program:
        rows = np.zeros(1, _ROWS).view(np.float64)
        return Program(
            _ask, ranking.ranking_for(scenario, self.planes), rows, packed(self.actor), memory=1
        )


@policy_kernel
def _ask(state: State, policy: PolicyState) -> None:
    copies, clusters, size = shape_of(state)
    ranks, rows = as_record(policy.settings, ranking.RANKING), as_record(policy.table, _ROWS)
    row, last_row, logits = rows.row[:], rows.last_row[:], rows.logits[:]
    described = ranks.planes * ranks.count
    silence(state.sending)
    ranking.watch_links(state, policy.memory)
    for copy in range(copies):
        network = state.networks[copy]
        most = min(most_senders(network), ranks.count)
        for place in range(described):
            last_row[place] = 0
        for index in range(clusters + 1):
            is_last = index == clusters
            inputs = last_row if is_last else row
            if not is_last:
                ranking.rank_cluster(
                    state, ranks, policy.memory, copy * clusters + index, size, row
                )
                for place in range(described):
                    last_row[place] += row[place] / clusters
            ranking.finish_row(network, ranks, is_last, inputs)
            forward(policy.weights, inputs, logits)
            choice = _sampled(logits, ranks.count + 1, draw(state, policy, copy, index))
            if not is_last:
                ranking.serve(state, ranks.candidates[:], choice, most)
            elif choice == 0:
                silence(state.sending[copy * clusters * size : (copy + 1) * clusters * size])


@helper
def _sampled(logits: Features, count: int, draw: float) -> Any:
    top, total = logits[0], 0.0
    for option in range(count):
        top = logits[option] if logits[option] > top else top
    for option in range(count):
        total += math.exp(logits[option] - top)
        logits[option] = total
    choice = 0
    while choice < count - 1 and logits[choice] <= draw * total:
        choice += 1
    return choice
