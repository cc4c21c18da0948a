"""Numba's compiler, tuned for short loops made of small helpers.

Left alone, LLVM unrolls and vectorises each loop once in its helper and again in every caller. With
seven users to a cluster, the checks around those loops cost more than the loops, and they take most
of the time of compiling. `benchmarks/env_speed.py` and `command_speed.py` show both.
"""

import gc
from typing import Any

from numba.core import compiler, lowering, typed_passes, untyped_passes
from numba.core.compiler_machinery import register_pass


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


class _LeftToTheCaller(_PlainLoops):
    def pre_lower(self) -> None:
        super().pre_lower()
        self.library._optimize_final_module = lambda: None


PLAIN_LOOPS, HELPER = pipeline_with(_PlainLoops), pipeline_with(_LeftToTheCaller)
