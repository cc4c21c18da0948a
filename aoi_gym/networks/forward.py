"""An actor's forward pass for one row, inside a kernel."""

import functools
from typing import Any

import numpy as np

from aoi_gym.compiler.jit import as_record, helper, long_loop
from aoi_gym.networks.actor import Actor
from aoi_gym.networks.lanes import weighted_rows
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.support.arrays import Features

MAX_WIDTH, MAX_DEPTH = 1024, 8
#: Hidden layers are padded to a multiple of this.
_LANES = 32
_units = weighted_rows(_LANES)
#: What comes before the weights.
_HEADER = np.dtype(
    [
        *((name, np.int64) for name in ("inputs", "depth", "outputs", "bins", "binned")),
        ("shortcuts", np.int64),
        *((name, np.int64, MAX_DEPTH) for name in ("widths", "is_relu")),  # of the hidden layers
        *(
            (name, np.float32, MAX_WIDTH) for name in ("first", "second")
        ),  # for their values, in turn
    ]
)
_FIRST_WEIGHT = _HEADER.itemsize // 4


def packed(actor: Actor) -> Features:
    """The actor as `forward` takes it. Each layer has its biases first."""
    layout, (*hidden, last), header = actor.layout, actor.layers, np.zeros(1, _HEADER)
    header["inputs"], header["depth"], header["outputs"] = (
        layout.inputs,
        len(hidden),
        layout.outputs,
    )
    header["bins"], header["binned"] = layout.bins, len(layout.binned_inputs)
    header["shortcuts"] = len(actor.shortcut)
    parts: list[Any] = []
    for place, (weights, biases) in enumerate(hidden):
        header["widths"][0, place] = len(biases)
        header["is_relu"][0, place] = place in actor.relu_layers
        parts.append(np.pad(np.vstack([biases, weights]), ((0, 0), (0, -len(biases) % _LANES))))
    weights, biases = last
    parts.append(np.pad(np.vstack([biases, weights]), ((0, -len(weights) % _LANES), (0, 0))).T)
    parts.append(actor.shortcut)
    parts.append(np.column_stack([layout.binned_inputs, actor.offsets]))
    return np.concatenate([header.view(np.float32), *map(np.ravel, parts)], dtype=np.float32)


@helper
def forward(actor: Features, inputs: Features, outputs: Features) -> None:
    header = as_record(actor, _HEADER)
    at, count, units, spare = _FIRST_WEIGHT, header.inputs, header.first[:], header.second[:]
    for place in range(count):
        units[place] = inputs[place]
    for layer in range(header.depth):
        width = _padded(header.widths[layer])
        for lane in range(0, width, _LANES):
            _units(actor, at + lane, width, units, count, spare, lane, header.is_relu[layer])
        at, count = at + (count + 1) * width, header.widths[layer]
        units, spare = spare, units
    for output in range(header.outputs):
        outputs[output] = actor[at] + _dot(actor[at + 1 :], units, _padded(count))
        at += 1 + _padded(count)
    for place in range(header.shortcuts):
        outputs[0] += actor[at + place] * inputs[place]
    at += header.shortcuts
    for _ in range(header.binned):  # a column of the inputs, and then its offsets
        position = inputs[int(actor[at])] + 1
        outputs[0] += actor[at + 1 + int(position * (header.bins - 1) / CLIP_UNITS + 0.5)]
        at += 1 + header.bins


@helper
def _padded(width: int) -> int:
    return (width + _LANES - 1) // _LANES * _LANES


@functools.partial(long_loop, fastmath=True)
def _dot(weights: Features, units: Features, width: int) -> Any:
    total = np.float32(0)
    for block in range(width // _LANES):
        for lane in range(_LANES):
            total += weights[block * _LANES + lane] * units[block * _LANES + lane]
    return total
