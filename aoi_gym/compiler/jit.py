"""How every kernel is compiled: serial, without the GIL, and cached where that is possible.

Left alone, LLVM unrolls and vectorises each loop once in its helper and again in every caller. With
seven users to a cluster, the checks around those loops cost more than the loops, and they take most
of the time of compiling. So Numba gets pipelines of our own, for short loops made of small helpers.
"""

import functools
import gc
from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import compiler, lowering, typed_passes, types, untyped_passes
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.extending import register_jitable

from aoi_gym.compiler.kernel_cache import KernelCache


def pipeline_with(lower: type, first_pass: Any = None) -> type:
    """Numba's usual passes, with this class making the LLVM code."""

    @register_pass(mutates_CFG=True, analysis_only=False)
    class Lowering(typed_passes.NativeLowering):  # type: ignore[misc]
        _name = f"aoi_gym{lower.__name__}"
        lowering_class = lower

    class Pipeline(compiler.CompilerBase):  # type: ignore[misc]
        def compile_extra(self, function: Any) -> Any:
            """Collecting garbage as it goes would take an eighth of the time."""
            was_collecting = gc.isenabled()
            gc.disable()
            try:
                return super().compile_extra(function)
            finally:
                if was_collecting:
                    gc.enable()

        def define_pipelines(self) -> list[Any]:
            manager = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
            if first_pass is not None:
                manager.add_pass_after(first_pass, untyped_passes.IRProcessing)
            manager.passes = [
                (Lowering if each is typed_passes.NativeLowering else each, description)
                for each, description in manager.passes
            ]
            manager.finalize()
            return [manager]

    return Pipeline


class _PlainLoops(lowering.Lower):  # type: ignore[misc]
    def pre_lower(self) -> None:
        super().pre_lower()
        self.function.attributes.add("optsize")

    def lower_expr(self, result_type: Any, expression: Any) -> Any:
        """No loop of ours meets a number below 0. Told so, LLVM spares each index a test."""
        value = super().lower_expr(result_type, expression)
        if expression.op == "pair_first" and result_type == types.int64:
            return self.builder.and_(value, value.type(2**63 - 1))
        return value


class _LeftToTheCaller(_PlainLoops):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_final_module = functools.partial(_spare_machine_code, self.library)


def _spare_machine_code(library: Any) -> None:
    """A helper only ever runs inlined, so its callers get a copy and nothing is made of it."""
    library._finalized = True
    library._get_module_for_linking()
    for function in library._final_module.functions:
        if not function.is_declaration:
            function.linkage = "available_externally"


PLAIN_LOOPS, HELPER = pipeline_with(_PlainLoops), pipeline_with(_LeftToTheCaller)


Function = TypeVar("Function", bound=Callable[..., Any])

#: Numba's own switch for debuggers and coverage, NUMBA_DISABLE_JIT, leaves all of it as Python.
IS_COMPILING = not numba.config.DISABLE_JIT
_OPTIONS = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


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


def long_loop(function: Function, **options: Any) -> Function:
    """A helper that goes through whole arrays, which LLVM is left to vectorise."""
    return helper(function, pipeline_class=Compiler, **options)


def records(shape: int | tuple[int, ...], fields: np.dtype[Any]) -> Any:
    """An array of zeroed records, whose fields a kernel reads as attributes."""
    array = np.zeros(shape, fields)
    return array if IS_COMPILING else with_attributes(array)


class _NamedFields(np.record):  # type: ignore[misc]
    def __getattribute__(self, name: str) -> Any:
        """A field comes before NumPy's own attribute of that name, such as `size`."""
        is_field = name in np.void.__getattribute__(self, "dtype").names
        return self[name] if is_field else super().__getattribute__(name)


def with_attributes(array: Any) -> Any:
    """The same records, whose fields Python too reads as attributes."""
    return array.view(np.dtype((_NamedFields, array.dtype)))
