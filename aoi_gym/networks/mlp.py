"""A feed-forward network as plain arrays. Nothing here needs torch."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from aoi_gym.support.arrays import Array, Features
from aoi_gym.support.checks import whole

MAX_WIDTH, MAX_DEPTH = 4096, 9


@dataclass(frozen=True)
class Mlp:
    #: (weights of shape (in, out), biases) for each layer.
    layers: list[tuple[Features, Features]]
    #: The hidden layers, counted from 0, that end in a ReLU. The others end in tanh.
    relu_layers: tuple[int, ...] = ()
    #: A skip connection: weights from each input straight to every output, if it has any.
    skip: Features = field(default_factory=lambda: np.zeros(0, np.float32))

    @property
    def inputs(self) -> int:
        return len(self.layers[0][0])

    @property
    def outputs(self) -> int:
        return len(self.layers[-1][1])

    def __call__(self, inputs: Features) -> Features:
        values = inputs
        for place, (weights, biases) in enumerate(self.layers[:-1]):
            values = values @ weights + biases
            values = np.maximum(values, 0) if place in self.relu_layers else np.tanh(values)
        values = values @ self.layers[-1][0] + self.layers[-1][1]
        return values + (inputs @ self.skip)[:, None] if self.skip.size else values

    def followed_by(self, matrix: Array, shift: float = 0) -> "Mlp":
        """With its outputs times a matrix, plus `shift`. The skip connection stays as it is."""
        *hidden, (weights, biases) = self.layers
        last = (weights @ matrix).astype(np.float32), (biases @ matrix + shift).astype(np.float32)
        return replace(self, layers=[*hidden, last])

    def rescaled(self, factor: float, shift: float) -> "Mlp":
        """With each output times `factor`, plus `shift`."""
        scaled = self.followed_by(factor * np.eye(self.outputs), shift)
        return replace(scaled, skip=self.skip * np.float32(factor))

    def pruned(self) -> "Mlp":
        """With no hidden layer, if the outputs take nothing from those."""
        weights, biases = self.layers[-1]
        if weights.any():
            return self
        return Mlp([(np.zeros((self.inputs, self.outputs), np.float32), biases)], (), self.skip)

    def arrays(self) -> dict[str, Array]:
        """As a policy's file holds it."""
        arrays = {"relu_layers": np.array(self.relu_layers, np.float32), "skip": self.skip}
        for place, (weights, biases) in enumerate(self.layers):
            arrays |= {f"weights{place}": weights, f"biases{place}": biases}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Mlp":
        """Kernels trust their input, so every shape is checked."""
        depth = whole("layers", sum(name.startswith("weights") for name in arrays), 1, MAX_DEPTH)
        inputs = width = whole("inputs", len(arrays["weights0"]), 1, MAX_WIDTH)
        layers = []
        for place in range(depth):
            weights, biases = arrays[f"weights{place}"], arrays[f"biases{place}"]
            if biases.ndim != 1 or weights.shape != (width, len(biases)):
                raise ValueError(f"layer {place} has the shapes {weights.shape} and {biases.shape}")
            width = whole("width", len(biases), 1, MAX_WIDTH)
            layers.append((weights.astype(np.float32), biases.astype(np.float32)))
        if arrays["skip"].shape not in ((0,), (inputs,)):
            raise ValueError(f"skip has the shape {arrays['skip'].shape}")
        relu_layers = tuple(whole("relu layer", x, 0, depth - 2) for x in arrays["relu_layers"])
        return cls(layers, relu_layers, arrays["skip"].astype(np.float32))
