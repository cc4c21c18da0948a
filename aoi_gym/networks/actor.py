"""A trained actor as plain arrays. Nothing here needs torch."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.special import expit

from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.support.arrays import Features, Floats


@dataclass(frozen=True)
class Layout:
    """The sizes that a kind of actor has in a scenario."""

    inputs: int
    outputs: int
    #: The inputs, such as k and the age, that also index a learned offset to the logit.
    binned_inputs: tuple[int, ...] = ()
    bins: int = 0

    @property
    def bins_per_unit(self) -> float:
        return (self.bins - 1) / CLIP_UNITS


@dataclass(frozen=True)
class Actor:
    """A feed-forward network, plus offsets that let it single out one value of k or of the age."""

    layout: Layout
    #: (weights of shape (in, out), biases) for each layer.
    layers: list[tuple[Features, Features]]
    offsets: Features
    #: The hidden layers, counted from 0, that end in a ReLU. The others end in tanh.
    relu_layers: tuple[int, ...] = ()
    #: Weights from each input straight to the first output, if it has any.
    shortcut: Features = field(default_factory=lambda: np.zeros(0, np.float32))

    def outputs(self, inputs: Features) -> Features:
        values = inputs
        for place, (weights, biases) in enumerate(self.layers[:-1]):
            values = values @ weights + biases
            values = np.maximum(values, 0) if place in self.relu_layers else np.tanh(values)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        if self.shortcut.size:
            values[:, 0] += inputs @ self.shortcut
        for offsets, column in zip(self.offsets, self.layout.binned_inputs, strict=True):
            bins = (inputs[:, column] + 1) * self.layout.bins_per_unit + 0.5
            values[:, 0] += offsets[bins.astype(np.intp)]
        return values

    def rescaled(self, factor: float, shift: float) -> "Actor":
        """With each output times `factor`, plus `shift`. Any offsets stay as they are."""
        *hidden, (weights, biases) = self.layers
        last = weights * np.float32(factor), biases * np.float32(factor) + np.float32(shift)
        return replace(self, layers=[*hidden, last], shortcut=self.shortcut * np.float32(factor))

    def pruned(self) -> "Actor":
        """With one unit in each hidden layer, if the outputs take nothing from those layers."""
        (first, biases), *later, (last, last_biases) = self.layers
        if last.any():
            return self
        hidden = [(first[:, :1], biases[:1]), *((each[:1, :1], own[:1]) for each, own in later)]
        return replace(self, layers=[*hidden, (last[:1], last_biases)])

    def transmit_probabilities(self, observations: Features) -> Floats:
        return expit(self.outputs(observations)[:, 0].astype(np.float64))
