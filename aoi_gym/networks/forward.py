"""The one compiled forward pass. It takes a block of rows at once, in vector registers."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from aoi_gym.compiler.jit import helper, long_loop
from aoi_gym.compiler.pointers import as_record, primitive
from aoi_gym.networks.mlp import MAX_DEPTH, Mlp
from aoi_gym.support.arrays import Features

#: What follows the sum.
TANH, RELU, NOTHING = range(3)
_LOOSE = ("contract", "reassoc")


def weighted_rows(width: int, sums: int) -> Any:
    """A primitive that adds `count` rows, each times its factor, to the row before them.

    That row starts at `matrix[at]`, and the rows are `stride` apart. `width` numbers of each are
    taken, and their activations go to the matrix from `out` on. Each further one of the `sums`
    takes the next `count` factors, and goes `stride` further on.
    """
    vector = ir.VectorType(ir.FloatType(), width)

    def in_python(
        matrix: Features,
        at: int,
        stride: int,
        factors: Features,
        count: int,
        out: int,
        activation: int,
    ) -> None:
        rows = matrix[at + stride * np.arange(count + 1)[:, None] + np.arange(width)]
        for each in range(sums):
            total = rows[0] + factors[each * count : (each + 1) * count] @ rows[1:]
            first = out + each * stride
            matrix[first : first + width] = (np.tanh(total), np.maximum(total, 0), total)[
                activation
            ]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, at, stride, _, count, out, activation = values

        def place(argument: int, index: Any, kind: Any = vector) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        def further(start: Any, step: Any, times: int) -> Any:
            return builder.add(start, builder.mul(step, step.type(times)))

        first_row = builder.load(place(0, at), align=4)
        totals = [cgutils.alloca_once_value(builder, first_row) for _ in range(sums)]
        with cgutils.for_range(builder, count) as loop:
            start = builder.add(further(at, stride, 1), builder.mul(stride, loop.index))
            row = builder.load(place(0, start), align=4)
            for each, total in enumerate(totals):
                factor = builder.load(place(3, further(loop.index, count, each), ir.FloatType()))
                terms = builder.fmul(_in_every_lane(builder, factor, vector), row, flags=_LOOSE)
                builder.store(builder.fadd(builder.load(total), terms, flags=_LOOSE), total)
        for kind, activated in ((TANH, _tanh), (RELU, _relu)):
            with builder.if_then(builder.icmp_signed("==", activation, activation.type(kind))):
                for total in totals:
                    builder.store(activated(builder, builder.load(total)), total)
        for each, total in enumerate(totals):
            builder.store(builder.load(total), place(0, further(out, stride, each)), align=4)

    @primitive(in_python)
    def typed(
        typing: Any,
        matrix: Any,
        at: Any,
        stride: Any,
        factors: Any,
        count: Any,
        out: Any,
        activation: Any,
    ) -> Any:
        whole = types.intp
        return types.void(matrix, whole, whole, factors, whole, whole, whole), build

    return typed


def _in_every_lane(builder: Any, number: Any, vector: Any) -> Any:
    one = builder.insert_element(vector(ir.Undefined), number, ir.IntType(32)(0))
    return builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), vector.count)(None))


def _relu(builder: Any, x: Any) -> Any:
    zeros = x.type(None)
    return builder.select(builder.fcmp_ordered(">", x, zeros), x, zeros)


def _tanh(builder: Any, x: Any) -> Any:
    """By Lambert's continued fraction, to within 1e-5."""

    def all_lanes(value: float) -> Any:
        return x.type([ir.FloatType()(float(value))] * x.type.count)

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


BLOCK_ROWS = 64
#: A tile of this many rows and units keeps the multipliers busy.
_TILE_ROWS, _TILE_UNITS = 16, 4
_tile = weighted_rows(_TILE_ROWS, _TILE_UNITS)
#: What comes first. Then come two planes of values, which take turns, and then the weights.
_HEADER = np.dtype(
    [
        *((name, np.int64) for name in ("inputs", "depth", "plane", "skips")),
        *((name, np.int64, MAX_DEPTH) for name in ("widths", "activations")),
        ("skipped", np.float32, BLOCK_ROWS),
    ]
)
_FIRST_PLANE = _HEADER.itemsize // 4
#: A plane has a row of 0s and a row of 1s before its values, so that a bias is one more weight.
_FIRST_VALUE = 2 * BLOCK_ROWS
#: Input i of row r goes to this place + i · BLOCK_ROWS + r.
FIRST_INPUT = _FIRST_PLANE + _FIRST_VALUE


def packed(mlp: Mlp) -> Features:
    """The network as `forward` takes it."""
    header, depth = np.zeros(1, _HEADER), len(mlp.layers)
    widths = [len(biases) for _, biases in mlp.layers]
    planes = np.zeros((2, 2 + max(mlp.inputs, *widths) + _TILE_UNITS, BLOCK_ROWS))
    planes[:, 1] = 1
    hidden = [RELU if place in mlp.relu_layers else TANH for place in range(depth - 1)]
    header["inputs"], header["depth"], header["plane"] = mlp.inputs, depth, planes[0].size
    header["widths"][0, :depth], header["activations"][0, :depth] = widths, [*hidden, NOTHING]
    header["skips"] = len(mlp.skip)
    by_unit = [
        np.pad(np.vstack([biases, weights]).T, ((0, -len(biases) % _TILE_UNITS), (0, 0))).ravel()
        for weights, biases in mlp.layers
    ]
    parts: list[Any] = [header.view(np.float32), planes.ravel(), mlp.skip, *by_unit]
    return np.concatenate(parts, dtype=np.float32)


@helper
def forward(mlp: Features, rows: int) -> int:
    """Of the first `rows` rows. Returns where the outputs are, laid out as the inputs were."""
    header = as_record(mlp, _HEADER)
    source, target, inputs = _FIRST_PLANE, _FIRST_PLANE + header.plane, header.inputs
    at = target + header.plane
    if header.skips:
        _skip(mlp[at:], mlp[FIRST_INPUT:], inputs, header.skipped[:])
        at += inputs
    for layer in range(header.depth):
        for unit in range(0, header.widths[layer], _TILE_UNITS):
            for row in range(0, rows, _TILE_ROWS):
                out = target + _FIRST_VALUE + unit * BLOCK_ROWS + row
                _tile(
                    mlp,
                    source + row,
                    BLOCK_ROWS,
                    mlp[at:],
                    inputs + 1,
                    out,
                    header.activations[layer],
                )
            at += _TILE_UNITS * (inputs + 1)
        source, target, inputs = target, source, header.widths[layer]
    for output in range(inputs * (header.skips > 0)):
        for row in range(rows):
            mlp[source + _FIRST_VALUE + output * BLOCK_ROWS + row] += header.skipped[row]
    return int(source + _FIRST_VALUE)


@long_loop
def _skip(weights: Features, inputs: Features, count: int, sums: Features) -> None:
    for row in range(BLOCK_ROWS):
        sums[row] = 0
    for column in range(count):
        weight, values = weights[column], inputs[column * BLOCK_ROWS :]
        for row in range(BLOCK_ROWS):
            sums[row] += weight * values[row]
