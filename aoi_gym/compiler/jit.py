"""How every kernel is compiled: serial, without the GIL, and cached where that is possible."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import cgutils
from numba.core.compiler import Compiler
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

from aoi_gym.compiler.kernel_cache import KernelCache
from aoi_gym.compiler.pipelines import HELPER, PLAIN_LOOPS

Function = TypeVar("Function", bound=Callable[..., Any])

#: Numba's own switch for debuggers and coverage, NUMBA_DISABLE_JIT, leaves all of it as Python.
IS_COMPILING = not numba.config.DISABLE_JIT
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
#: With nothing compiled, an address is a place in this list, counted from 1.
_plain_kernels: list[Any] = []


def kernel(function: Function, *parts: Any, cached: bool = True, **options: Any) -> Function:
    """Compiled, and called from Python.

    It cannot allocate, so its caller hands it the arrays to fill: counting references would cost
    more than a rule does. A closure names the `parts` that tell it from its siblings.
    """
    if not IS_COMPILING:
        return np.errstate(all="ignore")(function)
    cache = KernelCache(function, *parts) if cached else None
    if cache and parts:
        # Numba finds machine code by this name and a count, which cached siblings can share.
        function.__qualname__ += f"_{cache.digest}"
    compiled = numba.njit(**{**_OPTIONS, "nogil": True, "pipeline_class": PLAIN_LOOPS, **options})(
        function
    )
    if cache:
        compiled._cache = cache
    return cast(Function, compiled)


def entry_point(function: Function, *arguments: Any) -> Function:
    """The kernel for arguments of exactly these types, which it then no longer checks."""
    compiled: Any = function
    return compiled.compile(tuple(map(numba.typeof, arguments))) if IS_COMPILING else function


def helper(function: Function, **options: Any) -> Function:
    """Compiled into the kernels that call it. In Python it is plain."""
    options = {**_OPTIONS, "forceinline": True, "pipeline_class": HELPER, **options}
    return cast(Function, register_jitable(**options)(function))


def written_helper(source: str, **names: Any) -> Any:
    """The one function in `source`, as a helper. Compiled code cannot loop over names of fields."""
    scope = {"__name__": __name__, "np": np, **names}
    exec(source, scope)
    return helper(scope[source.split()[1].partition("(")[0]])


def long_loop_kernel(function: Function, *parts: Any) -> Function:
    return kernel(function, *parts, pipeline_class=Compiler)


def long_loop(function: Function, **options: Any) -> Function:
    """A helper that goes through whole arrays, which LLVM is left to vectorise."""
    return helper(function, pipeline_class=Compiler, **options)


def records(shape: int | tuple[int, ...], fields: np.dtype[Any]) -> Any:
    """An array of zeroed records, whose fields a kernel reads as attributes."""
    array = np.zeros(shape, fields)
    return array if IS_COMPILING else array.view(np.recarray)


def primitive(in_python: Callable[..., Any]) -> Callable[[Any], Callable[..., Any]]:
    """An operation written in LLVM, with what stands in for it when nothing is compiled."""
    return lambda typing: intrinsic(typing) if IS_COMPILING else in_python


def _viewed_as_record(array: Any, fields: np.dtype[Any]) -> Any:
    return array.view(np.uint8)[: fields.itemsize].view(fields).view(np.recarray)[0]


@primitive(_viewed_as_record)
def as_record(typing: Any, array: Any, fields: Any) -> Any:
    """The start of a flat array, with names for its parts. NumPy's `view` is slow to compile."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        return builder.bitcast(start, context.get_value_type(fields.dtype))

    return fields.dtype(array, fields), build


@primitive(lambda fields: records(1, fields)[0])
def local_record(typing: Any, fields: Any) -> Any:
    """One record on the stack. Unlike one in an array, LLVM can keep its fields in registers."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = cgutils.alloca_once(builder, context.get_data_type(fields.dtype))
        start.align = 8
        return start

    return fields.dtype(fields), build


def _viewed_as_records(array: Any, fields: np.dtype[Any], count: int) -> Any:
    return array.view(np.uint8)[: count * fields.itemsize].view(fields).view(np.recarray)


@primitive(_viewed_as_records)
def as_records(typing: Any, array: Any, fields: Any, count: Any) -> Any:
    """`as_record`, for `count` of them in a row."""
    kind = numba.types.Array(fields.dtype, 1, "C")

    def build(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start = context.make_array(array)(context, builder, values[0]).data
        view = context.make_array(kind)(context, builder)
        size = context.get_constant(numba.intp, fields.dtype.size)
        data = builder.bitcast(start, view.data.type)
        populate_array(view, data, [values[2]], [size], size, meminfo=None)
        return view._getvalue()

    return kind(array, fields, numba.intp), build


def address_of(function: Any, *arguments: Any) -> Any:
    """Of a kernel's machine code for such arguments, for `call_at`.

    Numba can pass the kernel itself, but then looks this up again in every call, for 0.2 ms.
    """
    if not IS_COMPILING:
        _plain_kernels.append(function)
        return len(_plain_kernels)
    kinds = tuple(map(numba.typeof, arguments))
    function.compile(kinds)
    compiled = function.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@primitive(lambda address, first, second: _plain_kernels[address - 1](first, second))
def call_at(typing: Any, address: Any, first: Any, second: Any) -> Any:
    """Call a kernel of two arguments and no result. Its errors pass through."""

    def build(context: Any, builder: Any, signature: Any, values: Any) -> None:
        convention, kinds = context.call_conv, (first, second)
        pointer = convention.get_function_type(numba.void, kinds).as_pointer()
        function = builder.inttoptr(values[0], pointer)
        status, _ = convention.call_function(builder, function, numba.void, kinds, values[1:])
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)

    return numba.void(address, first, second), build
