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


def weighted_rows(lanes: int, sums: int = 1) -> Any:
    """A primitive that adds `count` rows, each times its factor, to the row before them.

    That row starts at `matrix[at]`, and the rows are `stride` apart. `lanes` numbers of each are
    taken, and their activations go to `out` from `lane` on. Each further one of the `sums` takes
    the next `count` factors, and goes `stride` further on.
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
        for each in range(sums):
            total = rows[0] + factors[each * count : (each + 1) * count] @ rows[1:]
            first = lane + each * stride
            out[first : first + lanes] = (np.tanh(total), np.maximum(total, 0), total)[activation]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _, at, stride, _, count, _, lane, activation = values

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
            builder.store(builder.load(total), place(5, further(lane, stride, each)), align=4)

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
