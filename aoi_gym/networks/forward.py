"""An actor's forward pass for one row, inside a kernel."""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from aoi_gym.compiler.jit import as_record, helper, long_loop, primitive
from aoi_gym.networks.actor import Actor
from aoi_gym.observations.features import CLIP_UNITS
from aoi_gym.support.arrays import Features

MAX_WIDTH, MAX_DEPTH = 1024, 8
#: Hidden layers are padded to a multiple of this.
_LANES = 32
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_LOOSE = ("contract", "reassoc")
#: What comes before the weights.
_HEADER = np.dtype(
    [
        *((name, np.int64) for name in ("inputs", "depth", "outputs", "bins", "binned")),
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
    parts: list[Any] = []
    for place, (weights, biases) in enumerate(hidden):
        header["widths"][0, place] = len(biases)
        header["is_relu"][0, place] = place in actor.relu_layers
        parts.append(np.pad(np.vstack([biases, weights]), ((0, 0), (0, -len(biases) % _LANES))))
    weights, biases = last
    parts.append(np.pad(np.vstack([biases, weights]), ((0, -len(weights) % _LANES), (0, 0))).T)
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


def _units_in_python(
    actor: Features,
    at: int,
    width: int,
    inputs: Features,
    count: int,
    out: Features,
    lane: int,
    is_relu: int,
) -> None:
    rows = actor[at + width * np.arange(count + 1)[:, None] + np.arange(_LANES)]
    sums = rows[0] + inputs[:count] @ rows[1:]
    out[lane : lane + _LANES] = np.maximum(sums, 0) if is_relu else np.tanh(sums)


@primitive(_units_in_python)
def _units(
    typing: Any,
    actor: Any,
    at: Any,
    width: Any,
    inputs: Any,
    count: Any,
    out: Any,
    lane: Any,
    is_relu: Any,
) -> Any:
    """A block of units at once. Numba keeps such short sums in memory, and is far slower."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def place(argument: int, index: Any, kind: Any = _VECTOR) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        sums = cgutils.alloca_once_value(builder, builder.load(place(0, values[1]), align=4))
        with cgutils.for_range(builder, values[4]) as loop:
            row = builder.add(
                values[1], builder.mul(values[2], builder.add(loop.index, loop.index.type(1)))
            )
            value = builder.load(place(3, loop.index, ir.FloatType()))
            one = builder.insert_element(_VECTOR(ir.Undefined), value, ir.IntType(32)(0))
            each = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), _LANES)(None))
            terms = builder.fmul(each, builder.load(place(0, row), align=4), flags=_LOOSE)
            builder.store(builder.fadd(builder.load(sums), terms, flags=_LOOSE), sums)
        total, zeros = builder.load(sums), _VECTOR(None)
        relu = builder.select(builder.fcmp_ordered(">", total, zeros), total, zeros)
        wants_relu = cgutils.is_true(builder, values[7])
        activated = builder.select(wants_relu, relu, _tanh(builder, total))
        builder.store(activated, place(5, values[6]), align=4)

    whole = types.intp
    return types.void(actor, whole, whole, inputs, whole, out, whole, whole), build


def _tanh(builder: Any, x: Any) -> Any:
    """By Lambert's continued fraction, to within 1e-5."""

    def all_lanes(value: float) -> Any:
        return _VECTOR([ir.FloatType()(float(value))] * _LANES)

    def in_squares(*coefficients: float) -> Any:
        total = all_lanes(coefficients[0])
        for each in coefficients[1:]:
            total = builder.fadd(
                builder.fmul(total, square, flags=_LOOSE), all_lanes(each), flags=_LOOSE
            )
        return total

    for beyond, limit in ((">", all_lanes(6.3)), ("<", all_lanes(-6.3))):
        x = builder.select(builder.fcmp_ordered(beyond, x, limit), limit, x)
    square = builder.fmul(x, x)
    above = builder.fmul(x, in_squares(1, 990, 135135, 4729725, 34459425))
    return builder.fdiv(above, in_squares(45, 13860, 945945, 16216200, 34459425))
