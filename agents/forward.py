"""An actor's forward pass for one row, inside a kernel."""

import functools
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.np.arrayobj import populate_array

from aoi_gym.agents.actor import Actor
from aoi_gym.channel.observations import CLIP_UNITS
from aoi_gym.compiler.jit import helper, primitive
from aoi_gym.support.arrays import Features, Floats

MAX_WIDTH = 1024
#: Hidden layers are padded to a multiple of this.
_LANES = 32
_HEADER = 6
_VECTOR = ir.VectorType(ir.FloatType(), _LANES)
_LOOSE = ("contract", "reassoc")


def packed(actor: Actor, before: list[float]) -> Floats:
    """A program's data: how many numbers come before the actor, those numbers, and the actor."""
    layout, (first, middle, last) = actor.layout, actor.layers
    used = len(first[1])
    spare = -used % _LANES
    parts: list[Any] = [
        [layout.inputs, used, used + spare, layout.outputs, layout.bins, len(layout.binned_inputs)],
        *(np.pad(np.vstack(layer[::-1]), ((0, 0), (0, spare))) for layer in (first, middle)),
        np.pad(np.vstack(last[::-1]), ((0, spare), (0, 0))).T,
        np.column_stack([layout.binned_inputs, actor.offsets]),
    ]
    flat = np.concatenate([np.ravel(part) for part in parts]).astype(np.float32)
    return np.concatenate(
        [[len(before)], before, np.pad(flat, (0, len(flat) % 2)).view(np.float64)]
    )


@functools.partial(helper, fastmath=True)
def forward(data: Floats, inputs: Features, outputs: Features) -> None:
    actor = data[1 + int(data[0]) :].view(np.float32)
    count, used, width = int(actor[0]), int(actor[1]), int(actor[2])
    first, second = on_stack(), on_stack()
    at = _layer(actor, _HEADER, inputs, count, first, width)
    at = _layer(actor, at, first, used, second, width)
    for output in range(int(actor[3])):
        total = actor[at]
        weights = actor[at + 1 : at + 1 + width]
        for unit in range(width):
            total += weights[unit] * second[unit]
        outputs[output], at = total, at + 1 + width
    bins = int(actor[4])
    for _ in range(int(actor[5])):
        outputs[0] += actor[
            at + 1 + int((inputs[int(actor[at])] + 1) * (bins - 1) / CLIP_UNITS + 0.5)
        ]
        at += 1 + bins


@helper
def _layer(
    actor: Features, at: int, inputs: Features, count: int, out: Features, width: int
) -> int:
    for lane in range(0, width, _LANES):
        _units(actor, at + lane, width, inputs, count, out, lane)
    return at + (count + 1) * width


def _units_in_python(
    actor: Features, at: int, width: int, inputs: Features, count: int, out: Features, lane: int
) -> None:
    rows = actor[at + width * np.arange(count + 1)[:, None] + np.arange(_LANES)]
    out[lane : lane + _LANES] = np.tanh(rows[0] + inputs[:count] @ rows[1:])


@primitive(_units_in_python)
def _units(
    typing: Any, actor: Any, at: Any, width: Any, inputs: Any, count: Any, out: Any, lane: Any
) -> Any:
    """A block of tanh units at once. Numba keeps such short sums in memory, and is far slower."""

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
        builder.store(_tanh(builder, builder.load(sums)), place(5, values[6]), align=4)

    return types.void(actor, types.intp, types.intp, inputs, types.intp, out, types.intp), build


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


def _on_heap() -> Features:
    return np.empty(MAX_WIDTH, dtype=np.float32)


@primitive(_on_heap)
def on_stack(typing: Any) -> Any:
    """Room for a layer, with no allocation. It ends with the function that asks for it."""
    kind = types.float32[::1]

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array, size = (
            context.make_array(kind)(context, builder),
            context.get_constant(types.intp, 4),
        )
        with builder.goto_entry_block():
            room = builder.alloca(ir.ArrayType(ir.FloatType(), MAX_WIDTH))
        data = builder.bitcast(room, ir.FloatType().as_pointer())
        populate_array(array, data, [size.type(MAX_WIDTH)], [size], size, None)
        return array._getvalue()

    return kind(), build
