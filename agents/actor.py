"""A trained actor in plain NumPy, and the policies that play it. Nothing here needs torch."""

import hashlib
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from aoi_gym.agents.ack_table import AckTable
from aoi_gym.agents.ranking import MOST_CANDIDATES, OTHER_INPUTS, ranked_decisions, ranked_inputs
from aoi_gym.arrays import Array, Features, Floats
from aoi_gym.envs.adapters import observations_by_k, observations_of, sample_choices
from aoi_gym.envs.observations import (
    CLIP_UNITS,
    user_observations,
    user_space,
    user_unit,
)
from aoi_gym.jit import kernel
from aoi_gym.policies.protocol import Plan, Policy, View
from aoi_gym.policies.table import markov_plan, table_plan
from aoi_gym.scenario import Scenario

#: What can be trained, and its feedback level.
LEVEL_OF_KIND = {"none": "none", "ack": "ack", "central": "central", "markov": "none"}
_MOST_BINS = 256
_LARGEST_ACK_TABLE = 1024


@dataclass(frozen=True)
class Layout:
    """The sizes that a kind of actor has in a scenario."""

    inputs: int
    outputs: int
    #: The inputs (k, and the age at `ack`) that also index a learned offset to the logit.
    binned_inputs: tuple[int, ...] = ()
    bins: int = 0

    @classmethod
    def of(cls, kind: str, scenario: Scenario, history: int) -> "Layout":
        if kind == "markov":
            return cls(1, 2)
        if kind == "central":
            candidates = min(scenario.cluster_size, MOST_CANDIDATES)
            return cls(candidates + OTHER_INPUTS, candidates + 1)
        bins = min(CLIP_UNITS * user_unit(scenario), _MOST_BINS) + 1
        return cls(user_space(kind, history).shape[0], 1, (0, 2) if kind == "ack" else (0,), bins)

    @property
    def bins_per_unit(self) -> float:
        return (self.bins - 1) / CLIP_UNITS


@dataclass(frozen=True)
class Actor:
    """A tanh network, plus offsets that let it single out one value of k or of the age."""

    layout: Layout
    #: (weights of shape (in, out), biases) for each layer.
    layers: list[tuple[Features, Features]]
    offsets: Features

    def outputs(self, inputs: Features) -> Features:
        values = inputs
        for weights, biases in self.layers[:-1]:
            values = np.tanh(values @ weights + biases)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        for offsets, column in zip(self.offsets, self.layout.binned_inputs, strict=True):
            bins = (inputs[:, column] + 1) * self.layout.bins_per_unit + 0.5
            values[:, 0] += offsets[bins.astype(np.intp)]
        return values

    def transmit_chances(self, observations: Features) -> Floats:
        return expit(self.outputs(observations)[:, 0].astype(np.float64))

    def choice_chances(self, inputs: Features) -> Floats:
        return _softmax(self.outputs(inputs))


@kernel
def _softmax(logits: Features) -> Floats:
    chances = np.empty(logits.shape)
    for row in range(len(logits)):
        top, total = logits[row].max(), 0.0
        for column in range(logits.shape[1]):
            chances[row, column] = math.exp(logits[row, column] - top)
            total += chances[row, column]
        chances[row] /= total
    return chances


def actor_plan(actor: Actor, kind: str, history: int, scenario: Scenario) -> Plan:
    if kind == "markov":
        r, s = markov_choice(actor.outputs(np.ones((1, 1), dtype=np.float32)), scenario)[0]
        return markov_plan(scenario, float(r), float(s))
    if kind == "none" and history == 0:
        return table_plan(scenario, actor.transmit_chances(observations_by_k(scenario)))
    top = CLIP_UNITS * user_unit(scenario)
    if kind == "ack" and history == 0 and top <= _LARGEST_ACK_TABLE:
        k, age = 1 + np.indices((top, top)).reshape(2, -1)
        observations = user_observations(scenario, k, np.empty((len(k), 0), dtype=np.int64), age)
        return Plan(AckTable(actor.transmit_chances(observations).reshape(top, top)))
    return Plan(_NetworkPolicy(actor, kind, history), {"history": history} if history else {})


def markov_choice(outputs: Array, scenario: Scenario) -> Floats:
    """(r, s) from the actor's outputs. r is on a log scale, which makes N = 200 as easy as 7."""
    log_r = outputs[:, 0].astype(np.float64) - math.log(user_unit(scenario))
    return np.column_stack([np.exp(log_r.clip(max=0)), (0.5 + outputs[:, 1]).clip(0.05, 1)])


class _NetworkPolicy(Policy):
    memoryless = True

    def __init__(self, actor: Actor, feedback: str, history: int) -> None:
        self._actor, self.feedback, self.history = actor, feedback, history

    def fingerprint(self) -> str:
        arrays = [self._actor.offsets, *(part for layer in self._actor.layers for part in layer)]
        weights = hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()
        return f"network {self.feedback} {self.history} {weights}"

    def act(self, view: View, rng: np.random.Generator) -> Array:
        if self.feedback != "central":
            chances = self._actor.transmit_chances(observations_of(view, self.feedback))
            return rng.random(len(chances)) < chances
        inputs, candidates = ranked_inputs(view.scenario, view.age, view.passive_age)
        choices = sample_choices(self._actor.choice_chances(inputs), rng)
        return ranked_decisions(choices, candidates, view.scenario.cluster_size)
