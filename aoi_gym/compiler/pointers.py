"""What kernels do with addresses. Each has a stand-in for when nothing is compiled.

A kernel that is called by its address can be exchanged without compiling its caller again.
"""

from collections.abc import Callable
from types import SimpleNamespace
from typing import Any

import numba
import numpy as np
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from aoi_gym.compiler.jit import IS_COMPILING, kernel, with_attributes
from aoi_gym.support.arrays import Keys

_PINNED_WORDS = 1024
#: With nothing compiled, an address is a place in this list, counted from 1.
_plain_objects: list[Any] = []


def primitive(in_python: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """An operation written in LLVM, with what stands in for it when nothing is compiled."""
    return lambda typing: intrinsic(typing) if IS_COMPILING else in_python


def _plain_address(value: Any) -> int:
    _plain_objects.append(value)
    return len(_plain_objects)


def _start_of(context: Any, builder: Any, kind: Any, array: Any, pointer: Any) -> Any:
    return builder.bitcast(context.make_array(kind)(context, builder, array).data, pointer)


def _viewed_as_record(array: Any, fields: np.dtype[Any]) -> Any:
    return with_attributes(array.view(np.uint8)[: fields.itemsize].view(fields))[0]


@primitive(_viewed_as_record)
def as_record(typing: Any, array: Any, fields: Any) -> Any:
    """The start of a flat array, with names for its parts. NumPy's `view` is slow to compile."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _start_of(context, builder, array, values[0], context.get_value_type(fields.dtype))

    return fields.dtype(array, fields), build


def _plain_record(kind: Any) -> Any:
    arrays = {name: kind.typeof(name) for name in kind.fields}
    return SimpleNamespace(
        **{name: np.zeros(getattr(x, "shape", ())) for name, x in arrays.items()}
    )


@primitive(_plain_record)
def local_record(typing: Any, kind: Any) -> Any:
    """A record of this Numba type on the stack, where LLVM can keep its fields in registers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = cgutils.alloca_once(builder, context.get_data_type(kind.instance_type))
        start.align = 8
        return start

    return kind.instance_type(kind), build


@primitive(lambda array, kind, count: [_plain_record(kind) for _ in range(count)])
def as_records(typing: Any, array: Any, kind: Any, count: Any) -> Any:
    """The start of a flat array, as `count` records of this Numba type."""
    result = numba.types.Array(kind.instance_type, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(result)(context, builder)
        size = context.get_constant(numba.intp, kind.instance_type.size)
        data = _start_of(context, builder, array, values[0], view.data.type)
        populate_array(view, data, [values[2]], [size], size, meminfo=None)
        return view._getvalue()

    return result(array, kind, numba.intp), build


@primitive(lambda array: array)
def uncounted(typing: Any, array: Any) -> Any:
    """The same array, in a form whose references LLVM can see that nobody counts."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.meminfo = view.meminfo.type(None)
        return view._getvalue()

    return array(array), build


def pinned(value: Any) -> Keys:
    """A tuple of arrays in its machine form, which holds for as long as those arrays live.

    A kernel takes it as one argument, for a fraction of the cost, and can keep many in a table.
    """
    words = np.zeros(_PINNED_WORDS, np.uint64)
    if IS_COMPILING:
        _pin(words, value)
    else:
        words[0] = _plain_address(value)
    return words


@primitive(lambda words, kind: _plain_objects[int(words[0]) - 1])
def unpinned(typing: Any, words: Any, kind: Any) -> Any:
    """The value that was `pinned`, given its Numba type."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = context.get_value_type(kind.instance_type).as_pointer()
        return builder.load(_start_of(context, builder, words, values[0], pointer))

    return kind.instance_type(words, kind), build


@intrinsic
def _store(typing: Any, words: Any, value: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        assert context.get_abi_sizeof(values[1].type) <= 8 * _PINNED_WORDS
        start = _start_of(context, builder, words, values[0], values[1].type.as_pointer())
        builder.store(values[1], start)

    return numba.void(words, value), build


@kernel
def _pin(words: Keys, value: Any) -> None:
    _store(words, value)


def address_of(function: Any, *arguments: Any) -> int:
    """Of a kernel's machine code for such arguments, for `call_at`."""
    if not IS_COMPILING:
        return _plain_address(function)
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    compiled = function.overloads[kinds]
    return int(compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name))


@primitive(lambda address, arguments: _plain_objects[address - 1](*arguments))
def call_at(typing: Any, address: Any, arguments: Any) -> Any:
    """Call a kernel of no result, with a tuple of arguments. Its errors pass through."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention, kinds = context.call_conv, tuple(arguments)
        pointer = convention.get_function_type(numba.void, kinds).as_pointer()
        function = builder.inttoptr(values[0], pointer)
        given = cgutils.unpack_tuple(builder, values[1])
        status, _ = convention.call_function(builder, function, numba.void, kinds, given)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return numba.void(address, arguments), build
