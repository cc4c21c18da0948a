"""The inner loop of a layer, in vector registers. Numba keeps such short sums in memory."""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from aoi_gym.compiler.jit import primitive
from aoi_gym.support.arrays import Features

#: What follows the sum.
TANH, RELU, NOTHING = range(3)
_LOOSE = ("contract", "reassoc")


def weighted_rows(lanes: int) -> Any:
    """A primitive that adds `count` rows, each times its factor, to the row before them.

    That row starts at `matrix[at]`, and the rows are `stride` apart. `lanes` numbers of each are
    taken, and their activations go to `out` from `lane` on.
    """
    vector = ir.VectorType(ir.FloatType(), lanes)

    def in_python(
        matrix: Features,
        at: int,
        stride: int,
        factors: Features,
        count: int,
        out: Features,
        lane: int,
        activation: int,
    ) -> None:
        rows = matrix[at + stride * np.arange(count + 1)[:, None] + np.arange(lanes)]
        sums = rows[0] + factors[:count] @ rows[1:]
        out[lane : lane + lanes] = (np.tanh(sums), np.maximum(sums, 0), sums)[activation]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, at, stride, _, count, _, lane, activation = values

        def place(argument: int, index: Any, kind: Any = vector) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            return builder.bitcast(builder.gep(array.data, [index]), kind.as_pointer())

        sums = cgutils.alloca_once_value(builder, builder.load(place(0, at), align=4))
        with cgutils.for_range(builder, count) as loop:
            row = builder.add(at, builder.mul(stride, builder.add(loop.index, loop.index.type(1))))
            factor = builder.load(place(3, loop.index, ir.FloatType()))
            one = builder.insert_element(vector(ir.Undefined), factor, ir.IntType(32)(0))
            each = builder.shuffle_vector(one, one, ir.VectorType(ir.IntType(32), lanes)(None))
            terms = builder.fmul(each, builder.load(place(0, row), align=4), flags=_LOOSE)
            builder.store(builder.fadd(builder.load(sums), terms, flags=_LOOSE), sums)
        total, zeros = builder.load(sums), vector(None)
        relu = builder.select(builder.fcmp_ordered(">", total, zeros), total, zeros)
        is_tanh, is_relu = (
            builder.icmp_signed("==", activation, activation.type(kind)) for kind in (TANH, RELU)
        )
        otherwise = builder.select(is_relu, relu, total)
        activated = builder.select(is_tanh, _tanh(builder, total), otherwise)
        builder.store(activated, place(5, lane), align=4)

    @primitive(in_python)
    def typed(
        typing: Any,
        matrix: Any,
        at: Any,
        stride: Any,
        factors: Any,
        count: Any,
        out: Any,
        lane: Any,
        activation: Any,
    ) -> Any:
        whole = types.intp
        return types.void(matrix, whole, whole, factors, whole, out, whole, whole), build

    return typed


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
